/** The queries that the methods of `Api` take. queries.ts has the schemas that validate them. */
import type { AuditAction } from './audit-event.ts';
import type { EventPattern } from './events.ts';
import type { PageQuery } from './page.ts';
import type { Duration } from './spec.ts';
import type { TaskState } from './states.ts';
import type { OutputStream } from './task.ts';

/** Says whether a call waits for its task to end. */
export type WaitOptions = {
  /**
   * How long to wait for the task to end. When the time is up, the call gives the task as it stands. By default the
   * call does not wait.
   */
  wait?: Duration | undefined;
  /** Aborts the call. The task itself is not cancelled. */
  signal?: AbortSignal;
};

/** Selects the output to read. */
export type LogOptions = {
  /** The stream to read. The default is `stdout`. */
  stream?: OutputStream | undefined;
  /** Whether to keep reading until the attempt is over. The default is false. */
  follow?: boolean | undefined;
  /** How many bytes to skip. The default is 0. */
  offset?: number | undefined;
  /** The number of the attempt, counted from 1. The default is the latest attempt. */
  attempt?: number | undefined;
  /** Aborts the reading. */
  signal?: AbortSignal;
};

/** Selects events by their fields. An event must match each field that is given. */
export type EventFieldFilter = {
  /** Selects the events of this task type. The default is all types. */
  type?: string | undefined;
  /** Selects the events of this queue. The default is all queues. */
  queue?: string | undefined;
  /** Selects the events of the task with this id. The default is all tasks. */
  id?: string | undefined;
};

/** Selects the events to stream. */
export type EventOptions = EventFieldFilter & {
  /** Names such as `task.failed`, or groups such as `breaker.*`. The default is all events. */
  events?: EventPattern[] | undefined;
  /** Ends the stream, with no error. */
  signal?: AbortSignal;
};

/** Selects among the dead tasks, which are those that have used up their retries. */
export type DeadFilter = {
  /** Selects the tasks of this type. The default is all types. */
  type?: string | undefined;
  /** Selects the tasks in this queue. The default is all queues. */
  queue?: string | undefined;
};

/** Selects a page of tasks. */
export type TaskQuery = PageQuery & {
  /** Selects the tasks in this state. The default is all states. */
  state?: TaskState | undefined;
  /** Selects the tasks of this type. The default is all types. */
  type?: string | undefined;
  /** Selects the tasks in this queue. The default is all queues. */
  queue?: string | undefined;
  /** Selects the tasks whose id contains this text, in upper or lower case. The default is any id. */
  search?: string | undefined;
};

/** Selects whose records to read. */
export type TenantFilter = {
  /** An admin may name another tenant, or `*` for all tenants. The default is the caller's tenant. */
  tenant?: string | undefined;
};

/** Selects a period. Each bound is a time such as `2027-01-31` or `2027-01-31T09:00:00Z`, or an age such as `24h`. */
export type PeriodFilter = {
  /** The start of the period, as a time or as an age such as `24h`. By default there is no start. */
  since?: string | undefined;
  /** The end of the period, as a time or as an age such as `1h`. By default there is no end. */
  until?: string | undefined;
};

/** Selects audit events. */
export type AuditEventFilter = TenantFilter &
  PeriodFilter & {
    /** Selects the events of the task with this id. The default is all tasks. */
    task?: string | undefined;
    /** Selects the events of tasks with this image. The default is all images. */
    image?: string | undefined;
    /** Selects the events with this action. The default is all actions. */
    action?: AuditAction | undefined;
  };

/** Selects a page of audit events. */
export type AuditQuery = PageQuery &
  AuditEventFilter & {
    /** `asc` gives the oldest event first, and `desc` the newest. The default is `asc`. */
    order?: 'asc' | 'desc' | undefined;
  };

/** Selects the audit events to export. */
export type ExportQuery = AuditEventFilter & {
  /** The format of the export. The default is `jsonl`. */
  format?: 'jsonl' | 'csv' | undefined;
};

/** Selects a page of hourly usage. */
export type UsageQuery = PageQuery & TenantFilter & PeriodFilter;

/** Selects the activity to chart. */
export type ActivityQuery = TenantFilter & {
  /** How far to look back, from `1m` to `24h`. The default is `15m`. */
  span?: Duration | undefined;
};

/** Selects a page of alerts. */
export type AlertQuery = PageQuery &
  TenantFilter & {
    /** True selects the alerts that are open, and false those that are resolved. The default is all alerts. */
    open?: boolean | undefined;
  };
