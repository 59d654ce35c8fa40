import * as z from 'zod';
import { duration } from '../primitives/scalars.ts';
import { DAY } from '../primitives/units.ts';
import { type Duration, name } from './spec.ts';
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
export const newKeySchema = keySchema.extend({
  token: z.string().describe('The secret, which is shown only this once'),
});

/** Describes an API key to create. */
export type KeySpec = {
  /** A label for people to read. By default it is empty. */
  name?: string | undefined;
  /** The tenant that the key acts for. The default is `default`. */
  tenant?: string | undefined;
  /**
   * The task types that the key may use, or `*` for all. With the local runtime, a key that may use `trusted` can
   * run commands as the server's OS user. The default is `untrusted` and `sandbox`.
   */
  types?: string[] | undefined;
  /**
   * Whether the key may manage keys, queues and workers, and read all tenants' audit events. The default is false.
   */
  admin?: boolean | undefined;
  /** How long the key is valid. By default it never expires. */
  expiresIn?: Duration | undefined;
};

/** The record of an API key. Its times are in ISO 8601, in UTC. */
export type Key = {
  /** The id by which the key is audited and revoked. It is not secret. */
  id: string;
  /** The key's label. */
  name: string;
  /** The tenant that the key acts for. */
  tenant: string;
  /** The task types that the key may use. `*` stands for all. */
  types: string[];
  /** Whether the key has an admin's rights. */
  admin: boolean;
  /** When the key was created. */
  createdAt: string;
  /** When the key expires, or null if it never does. */
  expiresAt: string | null;
  /** When the key was revoked, or null if it has not been. */
  revokedAt: string | null;
};

/** A key that has just been created. */
export type NewKey = Key & {
  /** The secret to pass as `apiKey`. It cannot be read again later. */
  token: string;
};

/** Who is acting, and with what rights. */
export type Principal = Pick<Key, 'id' | 'tenant' | 'types' | 'admin'>;

/** The principal of a caller who has opened the data directory, and so needs no key. */
export const LOCAL: Principal = { id: 'local', tenant: DEFAULT_TENANT, types: ['*'], admin: true };
