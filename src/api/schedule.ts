import * as z from 'zod';
import { name, type TaskSpec } from './spec.ts';
import { type SpecSnapshot, snapshot, time } from './task.ts';

const timing = {
  id: name,
  cron: z.string().max(200).describe('Five fields, or six with seconds first'),
  timezone: z.string().max(100).default('UTC').describe('Such as Europe/Paris'),
};

export const scheduleSpecSchema = z.strictObject({
  ...timing,
  task: z.looseObject({}).describe('A task spec, with no id, after or delay'),
});

export const scheduleSchema = z.object({
  ...timing,
  type: z.string(),
  spec: snapshot,
  nextAt: time.nullable(),
  lastAt: time.nullable(),
});

/** A schedule as its user writes it. */
export type ScheduleSpec = {
  /** The schedule's name, which is unique within its tenant. */
  id: string;
  /** A cron pattern with five fields, or with six if the first is for seconds. */
  cron: string;
  /** The time zone of the pattern, such as `Europe/Paris`. The default is `UTC`. */
  timezone?: string | undefined;
  /** The task to submit each time. */
  task: Omit<TaskSpec, 'id' | 'after' | 'delay'>;
};

/** The record of a schedule. Its times are in ISO 8601, in UTC. */
export type Schedule = {
  /** The schedule's name, which is unique within its tenant. */
  id: string;
  /** The cron pattern. */
  cron: string;
  /** The time zone of the pattern. */
  timezone: string;
  /** The type of the tasks that the schedule submits. */
  type: string;
  /** The spec of those tasks, without its secrets and file contents. */
  spec: SpecSnapshot;
  /** When the schedule fires next, or null if it never will. */
  nextAt: string | null;
  /** When the schedule last fired, or null if it has not. */
  lastAt: string | null;
};
