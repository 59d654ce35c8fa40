import * as z from 'zod';
import { ACTIONS } from './audit-event.ts';
import { duration, flag, numeric } from './scalars.ts';
import { STATES } from './states.ts';
import { STREAMS } from './task.ts';
import { DAY } from './units.ts';

export const pageQuery = z.strictObject({
  limit: numeric(z.int().min(1).max(1000)).default(100),
  cursor: z
    .string()
    .regex(/^\d{1,15}$/, 'must be the "nextCursor" of an earlier page')
    .optional(),
});

export const taskQuery = pageQuery.extend({
  state: z.enum(STATES).optional(),
  type: z.string().optional(),
  queue: z.string().optional(),
});

export const auditQuery = pageQuery.extend({
  task: z.string().optional(),
  action: z.enum(ACTIONS).optional(),
});

export const waitQuery = z.strictObject({
  wait: duration(0, 24 * DAY)
    .optional()
    .describe('How long to wait for the end, such as 30s'),
});

export const logQuery = z.strictObject({
  stream: z.enum(STREAMS).default('stdout'),
  follow: flag.default(false).describe('Keep sending until the attempt is over'),
  offset: numeric(z.int().min(0)).default(0),
  attempt: numeric(z.int().min(1)).optional().describe('The latest by default'),
});
