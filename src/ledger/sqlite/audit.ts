import { randomUUID } from 'node:crypto';
import type { AuditEvent, AuditNote } from '../../tasks/audit-event.ts';
import type { Ledger } from '../ledger.ts';
import { isoTime, matching, toPage } from './rows.ts';
import type { Reader, Transaction } from './store.ts';

interface Subject {
  tenant: string;
  id?: string;
  type?: string;
  attempt?: number;
}

interface EventRow extends Pick<AuditEvent, 'event_id' | 'actor' | 'attempt' | 'action' | 'status'> {
  seq: number;
  at: number;
  tenant: string;
  task_id: string | null;
  task_type: string | null;
  facts: string;
}

export function addEvent({ sql, now }: Transaction, actor: string, about: Subject, note: AuditNote): void {
  const { action, status, ...facts } = note;
  const { tenant, id, type, attempt } = about;
  sql(
    `INSERT INTO audit_events (event_id, at, tenant, actor, task_id, task_type, attempt, action, status, facts)
     VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
  ).run(randomUUID(), now, tenant, actor, id, type, attempt || null, action, status, JSON.stringify(facts));
}

export function listEvents({ sql }: Reader, ...[tenant, query]: Parameters<Ledger['audit']>) {
  // With no task named, the plus keeps SQLite off the index, which would sort the tenant's whole log.
  const tenantColumn = query.task === undefined ? '+tenant' : 'tenant';
  const filter = matching({ [tenantColumn]: tenant, task_id: query.task, action: query.action });
  const rows = sql<EventRow>(`SELECT * FROM audit_events WHERE seq > ? ${filter.sql} ORDER BY seq`);
  return toPage(
    rows.iterate(Number(query.cursor ?? 0), filter.values),
    query.limit,
    (row) => row.seq,
    toEvent,
  );
}

function toEvent(row: EventRow): AuditEvent {
  return {
    event_id: row.event_id,
    timestamp: isoTime(row.at),
    tenant_id: row.tenant,
    actor: row.actor,
    action: row.action,
    status: row.status,
    workload_id: row.task_id,
    workload_type: row.task_type,
    attempt: row.attempt,
    error: null,
    duration_ms: null,
    spec_snapshot: null,
    details: {},
    ...JSON.parse(row.facts),
  };
}
