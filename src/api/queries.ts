import * as z from 'zod';
import { duration, flag, instant, listOf, numeric } from '../primitives/scalars.ts';
import { DAY, MINUTE } from '../primitives/units.ts';
import { ACTIONS } from './audit-event.ts';
import { tenantOrAll } from './audit-reports.ts';
import { EVENT_PATTERNS } from './events.ts';
import { STATES } from './states.ts';
import { STREAMS } from './task.ts';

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
  search: z.string().max(200).optional().describe('Part of the id, in either case'),
});

const tenantAndPeriod = {
  tenant: tenantOrAll.optional().describe('For an admin: another tenant, or "*" for all'),
  since: instant.optional(),
  until: instant.optional(),
};
const eventFilter = {
  ...tenantAndPeriod,
  task: z.string().optional(),
  image: z.string().optional(),
  action: z.enum(ACTIONS).optional(),
};

export const auditQuery = pageQuery.extend({ ...eventFilter, order: z.enum(['asc', 'desc']).default('asc') });
export const exportQuery = z.strictObject({
  ...eventFilter,
  format: z.enum(['jsonl', 'csv']).default('jsonl'),
});
export const usageQuery = pageQuery.extend(tenantAndPeriod);
export const activityQuery = z.strictObject({
  tenant: tenantAndPeriod.tenant,
  span: duration(MINUTE, DAY).prefault('15m'),
});
export const alertQuery = pageQuery.extend({ tenant: tenantAndPeriod.tenant, open: flag.optional() });

export const deadQuery = taskQuery.pick({ type: true, queue: true });

export const eventQuery = z.strictObject({
  events: listOf(z.enum(EVENT_PATTERNS))
    .optional()
    .describe('Names such as task.failed, or groups such as breaker.*'),
  type: z.string().optional(),
  queue: z.string().optional(),
  id: z.string().optional(),
});

export const resizeSchema = z.strictObject({
  slots: numeric(z.int().min(0).max(10_000))
    .nullable()
    .describe("Null goes back to each worker's own setting"),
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
