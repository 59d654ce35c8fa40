import type { Task } from '../api/task.ts';
import type { WaitStatus, WorkerEntry } from '../ledger/ledger.ts';
import { quote } from '../primitives/errors.ts';
import type { Breaker } from '../resilience/breaker.ts';

/**
 * What a queued task is waiting for, the most lasting cause first. `breaker` is the one for its lane in this
 * process; of other workers we know only what they report.
 */
export function waitingFor(
  task: Task,
  situation: WaitStatus,
  workers: WorkerEntry['report'][],
  breaker?: Breaker,
): string {
  const { lane, parents, isDue, isPaused, quota } = situation;
  if (parents.length > 0) return `${parents.map(quote).join(', ')} to complete`;
  if (!isDue) return `${task.attempt > 0 ? 'its retry' : 'its delay'}, until ${task.dueAt}`;
  if (isPaused) return `the queue ${quote(lane.queue)} to be resumed`;
  if (quota) return `room in its tenant's quota of ${quota}`;

  const poolOf = ({ pools }: WorkerEntry['report']) => pools.find(({ type }) => type === task.type);
  const demands: [string, (worker: WorkerEntry['report']) => unknown][] = [
    ['a worker; none is running', () => true],
    [`a worker with the type ${quote(task.type)}`, poolOf],
    [
      `a worker that takes the queue ${quote(lane.queue)}`,
      ({ queues }) => queues?.includes(lane.queue) ?? true,
    ],
    [
      `a worker with ${lane.capabilities.map(quote).join(' and ')}`,
      ({ capabilities }) => lane.capabilities.every((name) => capabilities.includes(name)),
    ],
  ];
  let suitable = workers;
  for (const [lacking, meets] of demands) {
    suitable = suitable.filter(meets);
    if (suitable.length === 0) return lacking;
  }

  const holds = suitable.map((worker) => poolOf(worker)?.heldBy);
  if (breaker && breaker.state !== 'closed') return `the breaker ${quote(breaker.name)} to close`;
  if (holds.every(Boolean) && holds[0]) return holds[0];
  const tenantSlots = suitable.reduce((sum, worker) => sum + (poolOf(worker)?.tenantSlots ?? Infinity), 0);
  if (situation.running >= tenantSlots) return "a free slot in its tenant's share of the pool";
  return lane.isSuspect ? 'its turn among the tasks that may have brought down their worker' : 'its turn';
}
