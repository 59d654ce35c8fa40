import type { AuditEvent } from '../api/audit-event.ts';
import type { Principal } from '../api/keys.ts';
import { LedgerError } from '../ledger/database.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError } from '../primitives/errors.ts';

/**
 * Writes an audit event if the error is a refusal of the request. A failure of the ledger, or an unexpected error,
 * is not a refusal. `subject` is the task or spec that was refused. This never rejects, because the caller should
 * see the refusal even if its audit event cannot be written.
 */
export async function auditRefusal(
  ledger: Ledger,
  by: Principal,
  action: AuditEvent['action'],
  error: unknown,
  subject?: unknown,
): Promise<void> {
  if (!(error instanceof CofferdamError) || error instanceof LedgerError) return;
  const note = { action, status: 'refused', error: error.message, details: { code: error.code } } as const;
  await ledger.audit.add(by, note, idAndTypeOf(subject)).catch(() => {});
}

/** A refused spec may be any value at all, so only short strings are taken from it. */
function idAndTypeOf(subject: unknown): { id?: string; type?: string } {
  const { id, type } = Object(subject);
  const shortText = (value: unknown) => (typeof value === 'string' ? value.slice(0, 200) : undefined);
  return { id: shortText(id), type: shortText(type) };
}
