import { MiB } from '../../tasks/units.ts';
import { type Blueprint, LocalBoxes } from '../local/boxes.ts';
import type { Host } from '../local/host.ts';
import { LaunchError } from '../local/launch.ts';
import { childrenOf } from '../local/procfs.ts';
import { probe } from '../probe.ts';
import type { BoxRequest, Runtime } from '../runtime.ts';
import { compileFilter } from '../seccomp/compile.ts';
import { SANDBOX_RULES, UNCOUNTED_MEMORY } from '../seccomp/rules.ts';
import { diagnose, noSandbox } from './diagnose.ts';
import { addHostSystem, HOSTNAME, SANDBOX_ENV, USER } from './filesystem.ts';
import { type Bubblewrap, findBubblewrap } from './installed.ts';
import { Invocation } from './invocation.ts';
import { sandboxLimits } from './limits.ts';

const SHARED_MEMORY = 64 * MiB;
/** So that the init, and without a cgroup the server too, gets the CPU ahead of a busy workload. */
const NICENESS = 10;

export function bubblewrapRuntime(host: Host): Runtime {
  const boxes = new LocalBoxes(host);
  let tools: { bubblewrap: Bubblewrap; filter: Buffer } | undefined;

  const runtime: Runtime = {
    name: 'bubblewrap',
    isolation: 'container',
    capabilities: ['egress', 'disk'],
    ping: (signal) => probe(runtime, signal),
    list: async () => boxes.list(),
    tidy: () => boxes.tidy(),

    async provision(request, signal) {
      tools ??= { bubblewrap: findBubblewrap(), filter: sandboxFilter(host) };
      try {
        return await boxes.start(draw(host, tools.bubblewrap, tools.filter, request), signal);
      } catch (error) {
        throw error instanceof LaunchError ? diagnose(error.message) : error;
      }
    },
  };
  return runtime;
}

function sandboxFilter({ cgroups }: Host): Buffer {
  if (process.arch !== 'x64' && process.arch !== 'arm64') {
    throw noSandbox(`there is no seccomp filter for ${process.arch}`, 'use an x64 or arm64 machine.');
  }
  return compileFilter(cgroups.version ? SANDBOX_RULES : [...SANDBOX_RULES, UNCOUNTED_MEMORY], process.arch);
}

function draw(
  host: Host,
  bubblewrap: Bubblewrap,
  filter: Buffer,
  { name, resources }: BoxRequest,
): Blueprint {
  const { limits, memoryAndFiles } = sandboxLimits(resources);
  const bwrap = new Invocation(host, bubblewrap.path);
  bwrap.add('--unshare-user', '--unshare-pid', '--unshare-net', '--unshare-ipc', '--unshare-uts');
  bwrap.add('--unshare-cgroup-try', '--as-pid-1', '--die-with-parent', '--new-session', '--cap-drop', 'ALL');
  bwrap.add('--uid', USER, '--gid', USER, '--hostname', HOSTNAME);
  if (bubblewrap.canDisableUserns) bwrap.add('--disable-userns');

  if (bubblewrap.canSizeTmpfs) bwrap.add('--size', limits.disk);
  bwrap.add('--tmpfs', '/', '--dir', '/workspace', '--dir', '/tmp', '--proc', '/proc', '--dev', '/dev');
  addHostSystem(bwrap, host.dataDir);
  if (bubblewrap.canSizeTmpfs) bwrap.add('--size', Math.min(SHARED_MEMORY, limits.disk));
  bwrap.add('--tmpfs', '/dev/shm');
  bwrap.add('--remount-ro', '/dev', '--chmod', '0555', '/', '--chdir', '/workspace');

  const hasCgroup = host.cgroups.version !== undefined;
  return {
    // Run from a descriptor, the init needs no place in the sandbox, and no path that its user can reach.
    ...bwrap.finish(`/proc/self/fd/${bwrap.attach({ file: host.program('init') })}`),
    name,
    env: SANDBOX_ENV,
    limits,
    cgroupLimits: { memory: memoryAndFiles, cpus: limits.cpus, pids: limits.pids + 2 },
    enforcement: {
      memory: hasCgroup ? (resources.disk ? 'cgroup+watchdog' : 'cgroup') : 'watchdog',
      cpus: hasCgroup ? 'cgroup' : 'watchdog',
      pids: hasCgroup ? 'cgroup' : 'rlimit',
      disk: bubblewrap.canSizeTmpfs ? 'tmpfs' : 'watchdog',
    },
    async prepare({ pid, init }) {
      await init.confine({ processes: limits.pids + 1, niceness: NICENESS, filter });
      const [root] = childrenOf(pid);
      if (!root)
        throw noSandbox('this kernel does not list children in /proc', 'use one with CONFIG_PROC_CHILDREN.');
      return { root, files: [`/proc/${root}/root`, `/proc/${root}/root/dev/shm`] };
    },
  };
}
