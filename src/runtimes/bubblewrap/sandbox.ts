/** What the runtimes that start from bubblewrap have in common. */
import type { Isolation } from '../../api/spec.ts';
import type { Enforcement } from '../../api/task.ts';
import { MiB } from '../../primitives/units.ts';
import type { BoxRequest, Runtime } from '../runtime.ts';
import { HOSTNAME, SANDBOX_ENV, SANDBOX_UID } from '../shared/environment.ts';
import type { Init } from '../shared/init/init.ts';
import { sandboxLimits } from '../shared/limits.ts';
import { type Blueprint, LocalBoxes } from '../shared/local/boxes.ts';
import type { LocalHost } from '../shared/local/host.ts';
import { LaunchError } from '../shared/local/launch.ts';
import { childrenOf } from '../shared/local/procfs.ts';
import { probe } from '../shared/probe.ts';
import { compileFilter } from '../shared/seccomp/compile.ts';
import { SANDBOX_RULES, UNCOUNTED_MEMORY } from '../shared/seccomp/rules.ts';
import { diagnose, noSandbox } from './diagnose.ts';
import { addFilesystem } from './filesystem.ts';
import { type Bubblewrap, findBubblewrap } from './installed.ts';
import { Invocation } from './invocation.ts';

const SHARED_MEMORY = 64 * MiB;
/** So that the init, and without a cgroup the server too, gets the CPU ahead of a busy workload. */
const NICENESS = 10;

export type Draft = ReturnType<typeof draftSandbox>;

/** `draw` finishes a draft in the runtime's own way. */
export function sandboxRuntime(
  host: LocalHost,
  name: string,
  isolation: Isolation,
  draw: (draft: Draft) => Blueprint,
): Runtime {
  const boxes = new LocalBoxes(host);
  let tools: Tools | undefined;
  const runtime: Runtime = {
    name,
    isolation,
    capabilities: ['egress', 'disk', 'image'],
    reserves(resources) {
      const { memoryAndFiles, limits } = sandboxLimits(resources);
      return { memory: memoryAndFiles, cpus: limits.cpus };
    },
    ping: (signal) => probe(runtime, signal),
    list: async () => boxes.list(),
    tidy: () => boxes.tidy(),

    async provision(request, signal) {
      tools ??= { bubblewrap: findBubblewrap(), filter: sandboxFilter(host) };
      try {
        return await boxes.start(draw(draftSandbox(host, tools, request)), signal);
      } catch (error) {
        throw error instanceof LaunchError ? diagnose(error.message) : error;
      }
    },
  };
  return runtime;
}

interface Tools {
  bubblewrap: Bubblewrap;
  filter: Buffer;
}

function sandboxFilter({ cgroups }: LocalHost): Buffer {
  if (process.arch !== 'x64' && process.arch !== 'arm64') {
    throw noSandbox(`there is no seccomp filter for ${process.arch}`, 'use an x64 or arm64 machine.');
  }
  return compileFilter(cgroups.version ? SANDBOX_RULES : [...SANDBOX_RULES, UNCOUNTED_MEMORY], process.arch);
}

function draftSandbox(host: LocalHost, { bubblewrap, filter }: Tools, request: BoxRequest) {
  const { limits, memoryAndFiles } = sandboxLimits(request.resources);
  const hasCgroup = host.cgroups.version !== undefined;
  const enforcement: Enforcement = {
    memory: hasCgroup ? (request.resources.disk ? 'cgroup+watchdog' : 'cgroup') : 'watchdog',
    cpus: hasCgroup ? 'cgroup' : 'watchdog',
    pids: hasCgroup ? 'cgroup' : 'rlimit',
    disk: bubblewrap.canSizeTmpfs ? 'tmpfs' : 'watchdog',
  };

  const bwrap = new Invocation(host, bubblewrap.path);
  bwrap.add('--unshare-user', '--unshare-pid', '--unshare-ipc', '--unshare-uts', '--unshare-cgroup-try');
  if (!request.sharesNetwork) bwrap.add('--unshare-net');
  bwrap.add('--die-with-parent', '--new-session', '--cap-drop', 'ALL');
  bwrap.add('--uid', SANDBOX_UID, '--gid', SANDBOX_UID, '--hostname', HOSTNAME);
  const sizeNextTmpfs = (bytes: number) => bubblewrap.canSizeTmpfs && bwrap.add('--size', bytes);

  return {
    bwrap,
    bubblewrap,
    request,
    sizeNextTmpfs,
    sharedMemory: Math.min(SHARED_MEMORY, limits.disk),
    blueprint: {
      name: request.name,
      env: SANDBOX_ENV,
      enforcement,
      limits,
      cgroupLimits: { memory: memoryAndFiles, cpus: limits.cpus, pids: limits.pids + 2 },
    },
    addFiles(root?: string): void {
      sizeNextTmpfs(limits.disk);
      addFilesystem(bwrap, host.dataDir, request, root);
    },
    /** Gives the host's id of the first process in bubblewrap's namespaces. */
    async confine({ init, pid }: { init: Init; pid: number }): Promise<number> {
      await init.confine({ processes: limits.pids + 1, niceness: NICENESS, filter });
      const [first] = childrenOf(pid);
      if (first) return first;
      throw noSandbox('this kernel does not list children in /proc', 'use one with CONFIG_PROC_CHILDREN.');
    },
  };
}
