import { createHash } from 'node:crypto';

/**
 * Gives the key of an advisory lock. The whole database has one space of such keys, so ours are derived from the
 * schema's name, which keeps two installations apart.
 */
export function advisoryLockKey(schema: string, purpose: 'migration' | 'leader'): number {
  return createHash('sha256').update(`cofferdam ${schema} ${purpose}`).digest().readUIntBE(0, 6);
}
