import type { AuditNote } from '../../api/audit-event.ts';
import { messageOf } from '../../primitives/errors.ts';

/** Runs one step of an attempt, and adds its outcome and duration to the audit log. */
export async function runAudited<T>(
  note: (note: AuditNote) => void,
  action: AuditNote['action'],
  step: () => Promise<T>,
  detailsOf: (value?: T) => AuditNote['details'] = () => undefined,
): Promise<T> {
  const startedAt = performance.now();
  const elapsed = () => Math.round(performance.now() - startedAt);
  try {
    const value = await step();
    note({ action, status: 'success', duration_ms: elapsed(), details: detailsOf(value) });
    return value;
  } catch (error) {
    note({
      action,
      status: 'failure',
      duration_ms: elapsed(),
      details: detailsOf(),
      error: messageOf(error),
    });
    throw error;
  }
}
