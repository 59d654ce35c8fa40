import type { Ledger, LedgerChange, Topic } from '../ledger/ledger.ts';

/** How tasks get to a worker. Whatever carries the news, the ledger decides each claim. */
export interface TaskQueue extends Pick<Ledger['claims'], 'peek' | 'claim'> {
  /** Until the signal aborts, has the taker look whenever there may be a task for it. Never rejects. */
  deliver(taker: Consumer, signal: AbortSignal): Promise<void>;
}

export interface Consumer {
  id: string;
  /** How many tasks of the topic it would take now. */
  room(topic: Topic): number;
  /** Has it claim what it can, of one type or of all, and resolves when it has. */
  look(type?: string): Promise<void>;
}

/** Has the taker look, if the change may have brought it work. */
export function passOn(change: LedgerChange, taker: Consumer): void {
  if (change.kind === 'ready' || change.kind === 'delayed') taker.look(change.type);
  else if (change.kind === 'unblocked' || change.kind === 'unknown') taker.look();
}
