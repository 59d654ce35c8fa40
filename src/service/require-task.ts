import type { TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';

/** Returns the entry that the ledger found for `id`, or throws `not_found` if it found none. */
export function requireTask(entry: TaskEntry | undefined, id: string): TaskEntry {
  if (!entry) throw new CofferdamError('not_found', `There is no task ${quote(id)}.`);
  return entry;
}
