import type { Change, Ledger, Topic } from '../ledger/ledger.ts';

/** How tasks get to a worker. Whatever carries the news, the ledger decides each claim. */
export interface Queue extends Pick<Ledger, 'peek' | 'claim'> {
  /** Until the signal aborts, has the taker look whenever there may be a task for it. Never rejects. */
  deliver(taker: Taker, signal: AbortSignal): Promise<void>;
}

export interface Taker {
  id: string;
  /** How many tasks of the topic it would take now. */
  room(topic: Topic): number;
  /** Has it claim what it can, and resolves when it has. */
  look(): Promise<void>;
}

export const mayBringWork = ({ kind }: Change) =>
  kind === 'ready' || kind === 'delayed' || kind === 'unblocked' || kind === 'unknown';
