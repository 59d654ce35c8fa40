import type { TaskState } from './states.ts';
import type { Result } from './task.ts';

const NAMES = {
  task: ['received', 'started', 'completed', 'failed', 'retrying', 'timeout', 'cancelled'],
  worker: ['registered', 'started', 'draining', 'stopped', 'healthy', 'unhealthy'],
  queue: ['backlog', 'empty', 'high_load', 'connection'],
  breaker: ['opened', 'half_open', 'closed'],
} as const;

/** The name of an event, such as `task.completed`. */
export type EventName = {
  [Group in keyof typeof NAMES]: `${Group}.${(typeof NAMES)[Group][number]}`;
}[keyof typeof NAMES];

/** Selects events by name, such as `task.failed`, or by group, such as `breaker.*`. */
export type EventPattern = EventName | `${keyof typeof NAMES}.*`;

export const EVENT_PATTERNS = Object.entries(NAMES).flatMap(([group, names]) =>
  ['*', ...names].map((name) => `${group}.${name}` as EventPattern),
);

/** The fields of every event about a task. */
export interface TaskEventFields {
  /** The tenant that owns the task. */
  tenant: string;
  /** The task's id. */
  id: string;
  /** The task's type. */
  type: string;
  /** The task's queue. */
  queue: string;
  /** How often a worker has claimed the task. */
  attempt: number;
  /** The task's state after the event. */
  state: TaskState;
  /** The result of the attempt that has just ended. */
  result?: Result;
  /** How long the attempt that has just ended took. */
  durationMs?: number;
}

/** An event without its time. The field `event` tells which other fields there are. */
export type EventBody =
  | ({
      /** What happened to the task. */
      event: Extract<EventName, `task.${string}`>;
    } & TaskEventFields)
  | {
      /** A worker has registered a task type. */
      event: 'worker.registered';
      /** The worker's id. */
      worker: string;
      /** The type that was registered. */
      type: string;
    }
  | {
      /** A worker has changed its state. */
      event: 'worker.started' | 'worker.draining' | 'worker.stopped';
      /** The worker's id. */
      worker: string;
    }
  | {
      /** A worker's health score has crossed the setting `health.minScore`. */
      event: 'worker.healthy' | 'worker.unhealthy';
      /** The worker's id. */
      worker: string;
      /** The worker's health score, from 0 to 1. */
      score: number;
      /** What lowers the score, in words. */
      problems: string[];
    }
  | {
      /** A queue has grown past the setting `health.backlog`, or has become empty. */
      event: 'queue.backlog' | 'queue.empty';
      /** The queue's name. */
      queue: string;
      /** How many tasks wait in the queue. */
      depth: number;
    }
  | {
      /** All the slots that a worker has for one task type are in use. */
      event: 'queue.high_load';
      /** The task type whose slots are all in use. */
      type: string;
      /** How many tasks of this type the worker may run at once. */
      slots: number;
    }
  | {
      /** The connection to the ledger was made or lost. */
      event: 'queue.connection';
      /** Whether the ledger can be reached now. */
      connected: boolean;
    }
  | {
      /** A circuit breaker has changed its state. */
      event: Extract<EventName, `breaker.${string}`>;
      /** The breaker's name. */
      breaker: string;
    };

/** Something that happened to a task, a worker, a queue or a breaker. Events are not stored. */
export type CofferdamEvent = EventBody & {
  /** When the event was emitted, in ISO 8601. */
  at: string;
  /** How many events just before this one were dropped because the subscriber was too far behind. */
  missed?: number;
};

/** The events that `Pattern` selects. */
export type EventOf<Pattern extends EventPattern> = CofferdamEvent & {
  /** The event's name. */
  event: Pattern extends `${infer Group}.*` ? Extract<EventName, `${Group}.${string}`> : Pattern;
};
