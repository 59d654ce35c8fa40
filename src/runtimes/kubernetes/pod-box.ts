import type { Enforcement } from '../../api/task.ts';
import { KiB, SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { retryUntil } from '../../resilience/retry-until.ts';
import type { Box, Measurement } from '../runtime.ts';
import { SANDBOX_ENV } from '../shared/environment.ts';
import type { Init, ResourceTotals } from '../shared/init/init.ts';
import { digestOf, outOfMemoryMessage } from './pod-status.ts';
import type { AttachedPod, PodStartPlan, Pods } from './pods.ts';
import { clusterRetries } from './retries.ts';

export const ENFORCEMENT: Enforcement = { memory: 'cgroup', cpus: 'cgroup', pids: 'rlimit', disk: 'tmpfs' };
const { HOME, PYTHONUNBUFFERED } = SANDBOX_ENV;
const KILL_ALL_TIMEOUT_MS = 5 * SECOND;
/**
 * How long removing a pod is retried. The task's result waits meanwhile, so after this long the pod is left for
 * the clean-up in reap.ts.
 */
const REMOVE_RETRY_MS = 10 * SECOND;
/** These files of the container's cgroup count its out-of-memory kills, on cgroup v2 and on v1. */
const OOM_COUNTER_FILES = ['/sys/fs/cgroup/memory.events', '/sys/fs/cgroup/memory/memory.oom_control'];

/** Wraps a running pod as a box. `init` is the connection to the program that runs commands in the pod. */
export function podBox(name: string, plan: PodStartPlan, { pod, init }: AttachedPod, pods: Pods): Box {
  let tornDown: Promise<void> | undefined;

  /**
   * Kills the processes and deletes the pod. It waits for the cluster to stop the pod only if the init did not
   * confirm that they are all dead.
   */
  async function teardown(): Promise<void> {
    const totals = await withDeadline(KILL_ALL_TIMEOUT_MS, () => init.killAll()).catch(() => undefined);
    init.close();
    await retryUntil(
      () => pods.remove(plan.names, { untilStopped: !totals }),
      clusterRetries(REMOVE_RETRY_MS),
    );
  }

  async function measure(totals?: ResourceTotals): Promise<Measurement> {
    const {
      cpuMs = null,
      peakMemoryBytes = null,
      diskReadBytes = null,
      diskWriteBytes = null,
    } = totals ?? {};
    // If the kernel killed the whole container and not just one process, the pod's status reports that instead.
    const wasOomKilled = !plan.runtimeClass && (await hasOomKills(init));
    return {
      usage: { cpuMs, peakMemoryBytes, diskReadBytes, diskWriteBytes, diskUsedBytes: null },
      breach: wasOomKilled ? { reason: 'oom', error: outOfMemoryMessage(plan.resources) } : undefined,
    };
  }

  return {
    name,
    init,
    env: { HOME, PYTHONUNBUFFERED },
    enforcement: ENFORCEMENT,
    provides: { env: true, network: plan.hasNetwork },
    imageDigest: digestOf(pod),
    breached: new Promise(() => {}),
    measure,
    teardown: () => (tornDown ??= teardown()),
  };
}

async function hasOomKills(init: Init): Promise<boolean> {
  const counters = await Promise.all(
    OOM_COUNTER_FILES.map((path) => init.readContainerFile(path, 4 * KiB).catch(() => '')),
  );
  return /^oom_kill [1-9]/m.test(counters.join('\n'));
}
