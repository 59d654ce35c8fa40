import * as z from 'zod';
import { duration, numeric } from '../tasks/scalars.ts';
import { DAY, SECOND } from '../tasks/units.ts';

const count = (least: number, most: number) => numeric(z.int().min(least).max(most));

/** docs/sandboxes.md explains each, and a test keeps it in step. */
export const sandboxSettings = z.strictObject({
  slots: count(0, 10_000).optional(),
  memoryShare: numeric(z.number().min(0).max(1)).default(0),
  maxCalls: count(1, 1_000_000_000).default(100_000),
  warm: count(0, 100).default(2),
  warmFor: duration(SECOND, DAY).prefault('5m'),
  peerHost: z.string().min(1).optional(),
  peerPort: count(0, 65_535).default(0),
});
