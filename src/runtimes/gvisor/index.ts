import { MiB } from '../../primitives/units.ts';
import { sandboxRuntime } from '../bubblewrap/sandbox.ts';
import type { BoxRequest, Runtime } from '../runtime.ts';
import { HOSTNAME, SANDBOX_UID, USER_HOME } from '../shared/environment.ts';
import type { LocalHost } from '../shared/local/host.ts';
import type { Program } from '../shared/native.ts';
import { findRunsc, type Runsc } from './installed.ts';

const ROOT = '/bundle/rootfs';
const TOOLS = '/.cofferdam';
const KERNEL_BYTES = 64 * MiB;

/** gVisor backs each process with threads on the host, and needs some for itself. */
const hostThreads = (pids: number) => 256 + 16 * pids;

/**
 * A rootless `runsc` inside bubblewrap. So its bundle and state need no place on the host, it dies with us,
 * its files lie on the same sized tmpfs, and whoever breaks out of gVisor is still in an empty box.
 */
export function gvisorRuntime(host: LocalHost): Runtime {
  let runsc: Runsc | undefined;
  return sandboxRuntime(host, 'gvisor', 'gvisor', (draft) => {
    runsc ??= findRunsc();
    const { bwrap, blueprint, request } = draft;
    bwrap.add(
      '--ro-bind',
      bwrap.reach(runsc.path),
      '/runsc',
      '--proc',
      '/proc',
      '--dev',
      '/dev',
      '--dir',
      '/tmp',
    );
    draft.addFiles(ROOT);
    const tools: Program[] = runsc.needsStatxFix ? ['enter', 'init', 'statx'] : ['enter', 'init'];
    for (const tool of tools)
      bwrap.add('--ro-bind', bwrap.reach(host.program(tool)), `${ROOT}${TOOLS}/${tool}`);
    for (const name of ['proc', 'dev', 'sys']) bwrap.add('--dir', `${ROOT}/${name}`);
    bwrap.add('--chmod', '0555', ROOT, '--chdir', '/bundle');
    bwrap.addFile('/bundle/config.json', JSON.stringify(ociConfig(draft.sharedMemory, request)));

    const { memory, cpus } = blueprint.cgroupLimits;
    const network = `--network=${request.sharesNetwork ? 'host' : 'none'}`;
    return {
      ...blueprint,
      ...bwrap.finish('/runsc', '--rootless', '--ignore-cgroups', '--root=/state', network, 'run', HOSTNAME),
      env: runsc.needsStatxFix ? { ...blueprint.env, LD_PRELOAD: `${TOOLS}/statx` } : blueprint.env,
      enforcement: { ...blueprint.enforcement, pids: 'rlimit' },
      cgroupLimits: { memory: memory + KERNEL_BYTES, cpus, pids: hostThreads(blueprint.limits.pids) },
      async prepare(launched) {
        const root = await draft.confine(launched);
        return {
          root,
          files: [`/proc/${root}/root${ROOT}`],
          kernelBytes: KERNEL_BYTES,
          signalAll: (signal) => launched.init.signalAll(signal),
        };
      },
    };
  });
}

function ociConfig(sharedMemory: number, { sharesNetwork, isLive }: BoxRequest) {
  // Only for `enter` to map its user with. They are gone when it starts the init.
  const mapping = ['CAP_SETFCAP'];
  return {
    ociVersion: '1.0.0',
    hostname: HOSTNAME,
    root: { path: ROOT },
    process: {
      args: [`${TOOLS}/enter`, '-m', `${SANDBOX_UID}`, '--', `${TOOLS}/init`],
      cwd: '/workspace',
      user: { uid: 0, gid: 0 },
      capabilities: { bounding: mapping, effective: mapping, permitted: mapping },
      noNewPrivileges: true,
    },
    mounts: [
      // Named, or gVisor would put them in its own memory, past the disk limit.
      ...['/workspace', '/tmp', ...(isLive ? [USER_HOME] : [])].map((path) => ({
        type: 'bind',
        source: ROOT + path,
        destination: path,
      })),
      { type: 'tmpfs', source: 'tmpfs', destination: '/dev/shm', options: [`size=${sharedMemory}`] },
    ],
    linux: { namespaces: ['pid', 'mount', ...(sharesNetwork ? [] : ['network'])].map((type) => ({ type })) },
  };
}
