import type { Ledger, LedgerChange, Topic } from '../ledger/ledger.ts';

/**
 * Tells a worker when there are tasks to claim. Implementations differ only in how they do that, because the
 * ledger decides every claim.
 */
export interface TaskQueue extends Pick<Ledger['claims'], 'peek' | 'claim' | 'joinCommits'> {
  /** Prompts the consumer whenever there may be a task for it, until the signal aborts. It never rejects. */
  deliver(consumer: Consumer, signal: AbortSignal): Promise<void>;
}

/** A worker, as the queue sees it. */
export interface Consumer {
  id: string;
  /** Returns how many tasks of the topic, a task type plus a queue name, the worker could start now. */
  freeSlots(topic: Topic): number;
  /** Claims as many tasks as the worker can start, of one type or of all types. Resolves when they are claimed. */
  claimTasks(type?: string): Promise<void>;
}

/** Prompts the consumer to claim tasks, if the change may have made any available. */
export function notifyConsumer(change: LedgerChange, consumer: Consumer): void {
  if (change.kind === 'ready' || change.kind === 'delayed') consumer.claimTasks(change.type);
  else if (change.kind === 'unblocked' || change.kind === 'unknown') consumer.claimTasks();
}
