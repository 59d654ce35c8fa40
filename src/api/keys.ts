import * as z from 'zod';
import { duration } from '../primitives/scalars.ts';
import { DAY } from '../primitives/units.ts';
import { name } from './spec.ts';
import { time } from './task.ts';

export const DEFAULT_TENANT = 'default';

export const keySpecSchema = z.strictObject({
  name: z.string().max(200).default(''),
  tenant: name.default(DEFAULT_TENANT),
  types: z
    .array(z.union([z.literal('*'), name], { error: 'must be the name of a type, or "*" for all' }))
    .max(256)
    .default(['untrusted', 'sandbox']),
  admin: z.boolean().default(false),
  expiresIn: duration(1, 36_500 * DAY).optional(),
});

export const keySchema = keySpecSchema.omit({ expiresIn: true }).extend({
  id: z.string(),
  createdAt: time,
  expiresAt: time.nullable(),
  revokedAt: time.nullable(),
});
export const newKeySchema = keySchema.extend({ token: z.string().describe('Shown this once') });

export type KeySpec = z.input<typeof keySpecSchema>;
export type Key = z.output<typeof keySchema>;
export type NewKey = z.output<typeof newKeySchema>;

/** Who is acting, and with what rights. */
export type Principal = Pick<Key, 'id' | 'tenant' | 'types' | 'admin'>;

/** Whoever can open the data directory needs no key. */
export const LOCAL: Principal = { id: 'local', tenant: DEFAULT_TENANT, types: ['*'], admin: true };
