import * as z from 'zod';
import { name, type TaskSpec } from './spec.ts';
import { snapshot, time } from './task.ts';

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

export type ScheduleSpec = Omit<z.input<typeof scheduleSpecSchema>, 'task'> & {
  task: Omit<TaskSpec, 'id' | 'after' | 'delay'>;
};
export type Schedule = z.output<typeof scheduleSchema>;
