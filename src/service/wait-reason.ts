import type { Task } from '../api/task.ts';
import type { WaitStatus, WorkerEntry } from '../ledger/ledger.ts';
import { quote } from '../primitives/errors.ts';
import type { Breaker } from '../resilience/breaker.ts';
import type { ServiceParts } from './parts.ts';
import { currentWorkers } from './workers.ts';

type ReportedWorker = WorkerEntry['report'];

/** Adds `waitingFor` to a queued task, which tells the user why the task has not started. */
export async function withWaitReason(parts: ServiceParts, uid: string, task: Task): Promise<Task> {
  const { ledger, registry, worker } = parts;
  const status = await ledger.tasks.waitStatus(uid);
  if (!status) return task;
  // A worker that has sent no heartbeat for as long as a claim lasts is presumed dead.
  const activeWorkers = (await currentWorkers(parts))
    .filter(({ silentMs }) => silentMs < worker.claimTerms.duration)
    .map(({ report }) => report)
    .filter(({ role, state }) => role !== 'api' && state !== 'draining');
  const breaker = registry.pools.get(task.type)?.type.processor.breakerFor(status.lane);
  return { ...task, waitingFor: waitReason(task, status, activeWorkers, breaker) };
}

/**
 * Returns the words that complete "Waiting for ...". When several reasons apply, it picks the one that is likely
 * to last longest. `breaker` is this process's circuit breaker for the task's lane. The breakers of other workers
 * are not passed in: what holds those workers back is known only from their reports.
 */
function waitReason(task: Task, status: WaitStatus, workers: ReportedWorker[], breaker?: Breaker): string {
  const { lane, parents, isDue, isPaused, quota } = status;
  if (parents.length > 0) return `${parents.map(quote).join(', ')} to complete`;
  if (!isDue) return `${task.attempt > 0 ? 'its retry' : 'its delay'}, until ${task.dueAt}`;
  if (isPaused) return `the queue ${quote(lane.queue)} to be resumed`;
  if (quota) return `room in its tenant's quota of ${quota}`;

  if (workers.length === 0) return 'a worker; none is running';
  const poolOf = ({ pools }: ReportedWorker) => pools.find(({ type }) => type === task.type);
  const withType = workers.filter(poolOf);
  if (withType.length === 0) return `a worker with the type ${quote(task.type)}`;
  const withQueue = withType.filter(({ queues }) => queues?.includes(lane.queue) ?? true);
  if (withQueue.length === 0) return `a worker that takes the queue ${quote(lane.queue)}`;
  const suitable = withQueue.filter(({ capabilities }) =>
    lane.capabilities.every((name) => capabilities.includes(name)),
  );
  if (suitable.length === 0) return `a worker with ${lane.capabilities.map(quote).join(' and ')}`;

  if (breaker && breaker.state !== 'closed') return `the breaker ${quote(breaker.name)} to close`;
  const pools = suitable.map(poolOf);
  const poolReasons = pools.map((pool) => pool?.heldBy);
  if (poolReasons.every(Boolean) && poolReasons[0]) return poolReasons[0];
  const tenantSlots = pools.reduce((sum, pool) => sum + (pool?.tenantSlots ?? Infinity), 0);
  if (status.running >= tenantSlots) return "a free slot in its tenant's share of the pool";
  return lane.isSuspect ? 'its turn among the tasks that may have brought down their worker' : 'its turn';
}
