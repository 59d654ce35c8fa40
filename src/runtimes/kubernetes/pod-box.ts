import type { Enforcement } from '../../api/task.ts';
import { KiB, SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import type { Box, Measurement } from '../runtime.ts';
import { SANDBOX_ENV } from '../shared/environment.ts';
import type { Init, Totals } from '../shared/init/init.ts';
import { patience, patiently } from './patiently.ts';
import { digestOf, outOfMemory } from './pod-status.ts';
import type { Attached, Plan, Pods } from './pods.ts';

export const ENFORCEMENT: Enforcement = { memory: 'cgroup', cpus: 'cgroup', pids: 'rlimit', disk: 'tmpfs' };
const { HOME, PYTHONUNBUFFERED } = SANDBOX_ENV;
const LAST_SWEEP = 5 * SECOND;
/** The task's result waits for this. After it, the pod is left to be reaped. */
const REMOVAL = 10 * SECOND;
/** The container's own cgroup, in version 2 and in version 1. */
const OOM_COUNTERS = ['/sys/fs/cgroup/memory.events', '/sys/fs/cgroup/memory/memory.oom_control'];

export function podBox(name: string, plan: Plan, { pod, init }: Attached, pods: Pods): Box {
  let tornDown: Promise<void> | undefined;

  /** Once the init has killed all else, nothing is gained by waiting for the cluster to stop it. */
  async function teardown(): Promise<void> {
    const totals = await withDeadline(LAST_SWEEP, () => init.sweep()).catch(() => undefined);
    init.close();
    await patiently(patience(REMOVAL), () => pods.remove(plan.names, { untilStopped: !totals }));
  }

  async function measure(totals?: Totals): Promise<Measurement> {
    const {
      cpuMs = null,
      peakMemoryBytes = null,
      diskReadBytes = null,
      diskWriteBytes = null,
    } = totals ?? {};
    // Where the kernel kills the whole container, the pod's status tells of it instead.
    const wasKilled = !plan.runtimeClass && (await hasOomKills(init));
    return {
      usage: { cpuMs, peakMemoryBytes, diskReadBytes, diskWriteBytes, diskUsedBytes: null },
      breach: wasKilled ? { reason: 'oom', error: outOfMemory(plan.resources) } : undefined,
    };
  }

  return {
    name,
    init,
    env: { HOME, PYTHONUNBUFFERED },
    enforcement: ENFORCEMENT,
    has: { env: true, network: plan.hasNetwork },
    imageDigest: digestOf(pod),
    breached: new Promise(() => {}),
    measure,
    teardown: () => (tornDown ??= teardown()),
  };
}

async function hasOomKills(init: Init): Promise<boolean> {
  const counters = await Promise.all(OOM_COUNTERS.map((path) => init.inspect(path, 4 * KiB).catch(() => '')));
  return /^oom_kill [1-9]/m.test(counters.join('\n'));
}
