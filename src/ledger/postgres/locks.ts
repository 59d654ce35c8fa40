import { createHash } from 'node:crypto';

/**
 * Gives the key of an advisory lock. All users of a database share these keys, so ours derive from the schema's
 * name.
 */
export function advisoryLockKey(schema: string, purpose: 'migration' | 'leader'): number {
  return createHash('sha256').update(`cofferdam ${schema} ${purpose}`).digest().readUIntBE(0, 6);
}
