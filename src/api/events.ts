import type { State } from './states.ts';
import type { Result } from './task.ts';

const NAMES = {
  task: ['received', 'started', 'completed', 'failed', 'retrying', 'timeout', 'cancelled'],
  worker: ['registered', 'started', 'draining', 'stopped', 'healthy', 'unhealthy'],
  queue: ['backlog', 'empty', 'high_load', 'connection'],
  breaker: ['opened', 'half_open', 'closed'],
} as const;

type Group = keyof typeof NAMES;
type NameIn<G extends Group> = G extends unknown ? `${G}.${(typeof NAMES)[G][number]}` : never;

export type EventPattern = NameIn<Group> | `${Group}.*`;
export const EVENT_PATTERNS = Object.entries(NAMES).flatMap(([group, names]) =>
  ['*', ...names].map((name) => `${group}.${name}` as EventPattern),
);

export interface TaskFacts {
  tenant: string;
  id: string;
  type: string;
  queue: string;
  attempt: number;
  /** After the event. */
  state: State;
  /** Of the attempt that has just ended. */
  result?: Result;
  durationMs?: number;
}

export type EventBody =
  | ({ event: NameIn<'task'> } & TaskFacts)
  | { event: 'worker.registered'; worker: string; type: string }
  | { event: 'worker.started' | 'worker.draining' | 'worker.stopped'; worker: string }
  | { event: 'worker.healthy' | 'worker.unhealthy'; worker: string; score: number; problems: string[] }
  | { event: 'queue.backlog' | 'queue.empty'; queue: string; depth: number }
  /** A pool has filled up. */
  | { event: 'queue.high_load'; type: string; slots: number }
  /** To the ledger. */
  | { event: 'queue.connection'; connected: boolean }
  | { event: NameIn<'breaker'>; breaker: string };

/** `missed` counts the events just before this one that a slow subscriber was too far behind to get. */
export type CofferdamEvent = EventBody & { at: string; missed?: number };

/** The events that `Pattern` selects. */
export type EventOf<Pattern extends EventPattern> = CofferdamEvent & {
  event: Pattern extends `${infer G extends Group}.*` ? NameIn<G> : Pattern;
};
