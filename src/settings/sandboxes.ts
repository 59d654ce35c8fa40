import * as z from 'zod';
import { duration } from '../primitives/scalars.ts';
import { DAY, SECOND } from '../primitives/units.ts';
import { count, fraction, text } from './values.ts';

/** docs/reference/sandboxes.md explains each setting, and a test keeps that page in step with this schema. */
export const sandboxSettings = z.strictObject({
  slots: count(0, 10_000).optional(),
  memoryShare: fraction(0).default(0),
  maxCalls: count(1).default(100_000),
  warm: count(0, 100).default(2),
  warmFor: duration(SECOND, DAY).prefault('5m'),
  peerHost: text.optional(),
  peerPort: count(0, 65_535).default(0),
});
