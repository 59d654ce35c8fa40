/**
 * Prepares events for the audit log. A transaction writes all of its events as a few rows of the inbox, the table
 * `audit_inbox`, where they wait to be sealed.
 */
import { randomUUID } from 'node:crypto';
import type { AuditEvent, AuditNote } from '../../api/audit-event.ts';
import { canonicalEvent } from '../../api/canonical.ts';
import type { Transaction } from './transaction.ts';

/** What an event is about: a tenant, and usually one of its tasks. */
export interface Subject {
  tenant: string;
  id?: string;
  type?: string;
  attempt?: number;
  image?: string | null;
  /** The worker that runs the task, and the key that submitted it. */
  worker?: string;
  submitter?: string;
}

/** A row of the sealed log. `body` is the event, and the other columns are what it can be looked up by. */
export interface EventRow {
  sequence: number;
  at: number;
  tenant: string;
  task_id: string | null;
  action: AuditEvent['action'];
  image: string | null;
  body: string;
}

export function addEvent(tx: Transaction, actor: string, about: Subject, note: AuditNote): void {
  // Replace lone surrogates now. The database would change them in the indexed columns, which would then differ
  // from the event.
  const id = about.id?.toWellFormed();
  const image = about.image?.toWellFormed();
  const { key_id: key = actor === about.worker ? about.submitter : actor } = note;
  // The fields are in alphabetical order, which saves sorting them.
  const body = canonicalEvent({
    action: note.action,
    actor,
    attempt: about.attempt || null,
    cost_estimate_usd: note.cost_estimate_usd,
    cpu_seconds: note.cpu_seconds,
    cpu_usage_percent: note.cpu_usage_percent,
    details: note.details ?? {},
    disk_io_read_mb: note.disk_io_read_mb,
    disk_io_write_mb: note.disk_io_write_mb,
    duration_ms: note.duration_ms,
    error: note.error,
    event_id: randomUUID(),
    image_digest: note.image_digest,
    image_name: image,
    isolation: note.isolation,
    key_id: key,
    memory_usage_mb: note.memory_usage_mb,
    metadata: note.metadata,
    network_bytes_in: note.network_bytes_in,
    network_bytes_out: note.network_bytes_out,
    spec_snapshot: note.spec_snapshot,
    status: note.status,
    tenant_id: about.tenant,
    timestamp: tx.timestamp,
    workload_id: id,
    workload_type: about.type,
  } satisfies Record<Exclude<keyof AuditEvent, 'sequence'>, unknown>);
  tx.events.push(`${JSON.stringify([tx.now, about.tenant, id, note.action, image])}\t${body}`);
}

/**
 * Parses a line of the inbox, which is the indexed columns, a tab, and the event. JSON never holds a raw tab or
 * line break, so those can be separators.
 */
export function toEventRow(line: string, sequence: number): EventRow {
  const tab = line.indexOf('\t');
  const [at, tenant, task_id, action, image] = JSON.parse(line.slice(0, tab));
  return { sequence, at, tenant, task_id, action, image, body: line.slice(tab + 1) };
}
