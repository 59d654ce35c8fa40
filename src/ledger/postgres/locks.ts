import { createHash } from 'node:crypto';

/** The key of an advisory lock. All of a database's users share them, so ours are drawn from the schema's name. */
export function lockOf(schema: string, purpose: 'migration' | 'leader'): number {
  return createHash('sha256').update(`cofferdam ${schema} ${purpose}`).digest().readUIntBE(0, 6);
}
