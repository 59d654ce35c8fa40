/** The code that the bubblewrap and gVisor runtimes share, since both start their boxes with bubblewrap. */
import type { Isolation } from '../../api/spec.ts';
import type { Enforcement } from '../../api/task.ts';
import { MiB } from '../../primitives/units.ts';
import type { BoxRequest, Runtime } from '../runtime.ts';
import { HOSTNAME, SANDBOX_ENV, SANDBOX_UID } from '../shared/environment.ts';
import type { Init } from '../shared/init/init.ts';
import { sandboxLimits } from '../shared/limits.ts';
import { LocalBoxes, type LocalBoxPlan } from '../shared/local/boxes.ts';
import type { LocalHost } from '../shared/local/host.ts';
import { LaunchError } from '../shared/local/launch.ts';
import { childrenOf } from '../shared/local/procfs.ts';
import { probe } from '../shared/probe.ts';
import { compileFilter } from '../shared/seccomp/compile.ts';
import { DENY_UNCOUNTED_MEMORY, SANDBOX_RULES } from '../shared/seccomp/rules.ts';
import { BwrapCommand } from './bwrap-command.ts';
import { diagnoseLaunchFailure, noSandboxError } from './diagnose.ts';
import { addFilesystem } from './filesystem.ts';
import { type Bubblewrap, findBubblewrap } from './installed.ts';

const MAX_SHARED_MEMORY_BYTES = 64 * MiB;
/** Commands run at a lower priority, so that the init, and the server if there is no cgroup, get the CPU first. */
const NICENESS = 10;

export type SandboxSetup = ReturnType<typeof beginSandboxSetup>;

/** Makes a runtime whose boxes start from the shared setup. `finishSetup` adds what is special to that runtime. */
export function sandboxRuntime(
  host: LocalHost,
  name: string,
  isolation: Isolation,
  finishSetup: (setup: SandboxSetup) => LocalBoxPlan,
): Runtime {
  const boxes = new LocalBoxes(host);
  let tools: SandboxTools | undefined;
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
    settled: () => boxes.settled(),

    async provision(request, signal) {
      tools ??= { bubblewrap: findBubblewrap(), filter: sandboxFilter(host) };
      try {
        return await boxes.start(finishSetup(beginSandboxSetup(host, tools, request)), signal);
      } catch (error) {
        throw error instanceof LaunchError ? diagnoseLaunchFailure(error.message) : error;
      }
    },
  };
  return runtime;
}

interface SandboxTools {
  bubblewrap: Bubblewrap;
  filter: Buffer;
}

function sandboxFilter({ cgroups }: LocalHost): Buffer {
  if (process.arch !== 'x64' && process.arch !== 'arm64') {
    throw noSandboxError(`there is no seccomp filter for ${process.arch}`, 'use an x64 or arm64 machine.');
  }
  return compileFilter(
    cgroups.version ? SANDBOX_RULES : [...SANDBOX_RULES, DENY_UNCOUNTED_MEMORY],
    process.arch,
  );
}

function beginSandboxSetup(host: LocalHost, { bubblewrap, filter }: SandboxTools, request: BoxRequest) {
  const { limits, memoryAndFiles } = sandboxLimits(request.resources);
  const hasCgroup = host.cgroups.version !== undefined;
  const cgroupMemoryEnforcer = request.resources.disk ? 'cgroup+watchdog' : 'cgroup';
  const enforcement: Enforcement = {
    memory: hasCgroup ? cgroupMemoryEnforcer : 'watchdog',
    cpus: hasCgroup ? 'cgroup' : 'watchdog',
    pids: hasCgroup ? 'cgroup' : 'rlimit',
    disk: bubblewrap.canSizeTmpfs ? 'tmpfs' : 'watchdog',
  };

  const bwrap = new BwrapCommand(host, bubblewrap.path);
  bwrap.add('--unshare-user', '--unshare-pid', '--unshare-ipc', '--unshare-uts', '--unshare-cgroup-try');
  if (!request.sharesNetwork) bwrap.add('--unshare-net');
  bwrap.add('--die-with-parent', '--new-session', '--cap-drop', 'ALL');
  bwrap.add('--uid', SANDBOX_UID, '--gid', SANDBOX_UID, '--hostname', HOSTNAME);
  const sizeNextTmpfs = (bytes: number) => {
    if (bubblewrap.canSizeTmpfs) bwrap.add('--size', bytes);
  };

  return {
    bwrap,
    bubblewrap,
    request,
    sizeNextTmpfs,
    sharedMemoryBytes: Math.min(MAX_SHARED_MEMORY_BYTES, limits.disk),
    plan: {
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
    /**
     * Applies the process limit and the seccomp filter to the box's init, and returns the host's pid of the first
     * process in bubblewrap's namespaces.
     */
    async confine({ init, pid }: { init: Init; pid: number }): Promise<number> {
      await init.confine({ processes: limits.pids + 1, niceness: NICENESS, filter });
      const [first] = childrenOf(pid);
      if (first) return first;
      throw noSandboxError(
        'this kernel does not list children in /proc',
        'use one with CONFIG_PROC_CHILDREN.',
      );
    },
  };
}
