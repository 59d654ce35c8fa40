import { MiB } from '../../primitives/units.ts';
import { sandboxRuntime } from '../bubblewrap/sandbox.ts';
import type { BoxRequest, Runtime } from '../runtime.ts';
import { HOSTNAME, SANDBOX_UID, USER_HOME } from '../shared/environment.ts';
import type { LocalHost } from '../shared/local/host.ts';
import type { Program } from '../shared/native.ts';
import { findRunsc, type Runsc } from './installed.ts';

const ROOTFS = '/bundle/rootfs';
const TOOLS_DIR = '/.cofferdam';
/** The memory that gVisor's own kernel may use, on top of the task's limit. */
const KERNEL_BYTES = 64 * MiB;

/** gVisor backs each process with threads on the host, and needs some for itself. */
const hostThreads = (pids: number) => 256 + 16 * pids;

/**
 * Runs `runsc`, gVisor's container runtime, rootless inside bubblewrap. That way its OCI bundle and state need no
 * place on the host, it dies with the server, and the task's files lie on bubblewrap's size-limited tmpfs. Code
 * that breaks out of gVisor is still confined by bubblewrap.
 */
export function gvisorRuntime(host: LocalHost): Runtime {
  let runsc: Runsc | undefined;
  return sandboxRuntime(host, 'gvisor', 'gvisor', (setup) => {
    runsc ??= findRunsc();
    const { bwrap, plan, request } = setup;
    bwrap.add(
      '--ro-bind',
      bwrap.reachablePath(runsc.path),
      '/runsc',
      '--proc',
      '/proc',
      '--dev',
      '/dev',
      '--dir',
      '/tmp',
    );
    setup.addFiles(ROOTFS);
    const tools: Program[] = runsc.needsStatxFix ? ['enter', 'init', 'statx'] : ['enter', 'init'];
    for (const tool of tools)
      bwrap.add('--ro-bind', bwrap.reachablePath(host.program(tool)), `${ROOTFS}${TOOLS_DIR}/${tool}`);
    for (const name of ['proc', 'dev', 'sys']) bwrap.add('--dir', `${ROOTFS}/${name}`);
    bwrap.add('--chmod', '0555', ROOTFS, '--chdir', '/bundle');
    bwrap.addFile('/bundle/config.json', JSON.stringify(ociConfig(setup.sharedMemoryBytes, request)));

    const { memory, cpus } = plan.cgroupLimits;
    const network = `--network=${request.sharesNetwork ? 'host' : 'none'}`;
    return {
      ...plan,
      ...bwrap.finish('/runsc', '--rootless', '--ignore-cgroups', '--root=/state', network, 'run', HOSTNAME),
      env: runsc.needsStatxFix ? { ...plan.env, LD_PRELOAD: `${TOOLS_DIR}/statx` } : plan.env,
      enforcement: { ...plan.enforcement, pids: 'rlimit' },
      cgroupLimits: { memory: memory + KERNEL_BYTES, cpus, pids: hostThreads(plan.limits.pids) },
      async prepare(launched) {
        const root = await setup.confine(launched);
        return {
          root,
          files: [`/proc/${root}/root${ROOTFS}`],
          kernelBytes: KERNEL_BYTES,
          signalAll: (signal) => launched.init.signalAll(signal),
        };
      },
    };
  });
}

function ociConfig(sharedMemoryBytes: number, { sharesNetwork, isLive }: BoxRequest) {
  // The launcher, native/enter, needs this capability to map the sandbox's user. It has lost the capability by the
  // time that it starts the init, the program that runs commands in the box.
  const capabilities = ['CAP_SETFCAP'];
  return {
    ociVersion: '1.0.0',
    hostname: HOSTNAME,
    root: { path: ROOTFS },
    process: {
      args: [`${TOOLS_DIR}/enter`, '-m', `${SANDBOX_UID}`, '--', `${TOOLS_DIR}/init`],
      cwd: '/workspace',
      user: { uid: 0, gid: 0 },
      capabilities: { bounding: capabilities, effective: capabilities, permitted: capabilities },
      noNewPrivileges: true,
    },
    mounts: [
      // These folders are bound explicitly, or gVisor would keep them in its own memory, outside the disk limit.
      ...['/workspace', '/tmp', ...(isLive ? [USER_HOME] : [])].map((path) => ({
        type: 'bind',
        source: ROOTFS + path,
        destination: path,
      })),
      { type: 'tmpfs', source: 'tmpfs', destination: '/dev/shm', options: [`size=${sharedMemoryBytes}`] },
    ],
    linux: { namespaces: ['pid', 'mount', ...(sharesNetwork ? [] : ['network'])].map((type) => ({ type })) },
  };
}
