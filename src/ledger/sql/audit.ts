import { randomUUID } from 'node:crypto';
import type { AuditEvent, AuditNote } from '../../tasks/audit-event.ts';
import type { Insertion, Reader } from '../database.ts';
import type { Ledger } from '../ledger.ts';
import { readPage } from './paging.ts';
import { isoTime } from './rows.ts';
import type { Transaction } from './transaction.ts';

export interface Subject {
  tenant: string;
  id?: string;
  type?: string;
  attempt?: number;
}

interface EventRow extends Pick<AuditEvent, 'event_id' | 'actor' | 'attempt' | 'action' | 'status'> {
  at: number;
  tenant: string;
  task_id: string | null;
  task_type: string | null;
  facts: string;
}

const EVENTS: Insertion<EventRow> = {
  table: 'audit_events',
  columns: [
    'event_id',
    'at',
    'tenant',
    'actor',
    'task_id',
    'task_type',
    'attempt',
    'action',
    'status',
    'facts',
  ],
};

export function addEvent(tx: Transaction, actor: string, about: Subject, note: AuditNote): void {
  const { action, status, ...facts } = note;
  tx.insert(EVENTS, {
    event_id: randomUUID(),
    at: tx.now,
    tenant: about.tenant,
    actor,
    task_id: about.id ?? null,
    task_type: about.type ?? null,
    attempt: about.attempt || null,
    action,
    status,
    facts: JSON.stringify(facts),
  });
}

export function listEvents(reader: Reader, ...[tenant, query]: Parameters<Ledger['audit']>) {
  // With no task named, an expression keeps the database off the index, which would sort the tenant's whole log.
  const tenantColumn = query.task === undefined ? `tenant || ''` : 'tenant';
  return readPage(
    reader,
    { from: 'audit_events', key: 'seq', order: 'ASC', large: ['facts'], toItem: toEvent },
    { [tenantColumn]: tenant, task_id: query.task, action: query.action },
    query,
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
