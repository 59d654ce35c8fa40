export const STATES = ['queued', 'running', 'completed', 'failed', 'cancelled', 'dead'] as const;

/**
 * A task is `queued` until a worker claims it, which makes it `running` and counts an attempt. The attempt then
 * ends the task as `completed`, `failed` or `cancelled`, or asks for a retry. A retry makes the task `queued` again
 * while it has retries left, and `dead` after that. Only a user's retry brings an ended task back.
 */
export type TaskState = (typeof STATES)[number];

export const hasEnded = (state: TaskState) => state !== 'queued' && state !== 'running';

export const isRetryable = (state: TaskState) => hasEnded(state) && state !== 'completed';

/** Whether attempt number `attempt` has ended, and so will write no more output. */
export function isAttemptOver(task: { state: TaskState; attempt: number }, attempt: number): boolean {
  return (
    hasEnded(task.state) || task.attempt > attempt || (task.attempt === attempt && task.state === 'queued')
  );
}

/**
 * What an attempt asks the ledger to do with its task. `requeue` retries at once, and uses up no retry. `detach`
 * leaves the attempt running, so that another worker can adopt it (take it over without a restart). `lose` retries
 * because the worker lost its claim.
 */
export type Verdict = 'complete' | 'fail' | 'cancel' | 'retry' | 'lose' | 'requeue' | 'detach';

/** Why a running task's worker has been asked to stop it. */
export type Stop = 'cancelled' | 'lease_expired';

interface RetryStatus {
  maxRetries: number;
  retriesUsed: number;
  stop: Stop | null;
  /** Whether the task is blameless for this attempt's end, so that starting again uses no retry. */
  isRetryFree: boolean;
}

export function nextState(verdict: Verdict, task: RetryStatus): TaskState {
  if (verdict === 'complete') return 'completed';
  if (verdict === 'fail' || task.stop === 'lease_expired') return 'failed';
  if (verdict === 'cancel' || task.stop) return 'cancelled';
  // Even a free retry needs `maxRetries` above 0, because 0 means that the task must start at most once.
  const mayRunAgain = task.isRetryFree ? task.maxRetries > 0 : task.retriesUsed < task.maxRetries;
  return mayRunAgain ? 'queued' : 'dead';
}

/**
 * Whether an attempt counts as a failure in metrics, charts and alerts. A live sandbox has no work to complete, so
 * it ordinarily ends by reaching its timeout or by not being renewed (`lease_expired`).
 */
export function isFailure(type: string, state: TaskState, reason: string): boolean {
  if (state === 'completed' || state === 'cancelled') return false;
  return !(type === 'sandbox' && (reason === 'lease_expired' || reason === 'timeout'));
}
