/**
 * How audit events are stored.
 *
 * A transaction writes its events as a few batches. A batch is one row of `audit_lines`, with a line for each event,
 * and is never rewritten. It waits in `audit_inbox` until it is sealed. Sealing gives it a range of sequence numbers
 * in `audit_batches`, and lists it in `audit_index` under each term that one of its events can be looked up by.
 */
import { randomUUID } from 'node:crypto';
import type { AuditEvent, AuditNote } from '../../api/audit-event.ts';
import { canonical } from '../../api/canonical.ts';
import { isoTime, type SpecRow } from './rows.ts';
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

/** A line of a batch. `body` is the event, and the other fields are what it can be looked up by. */
export interface EventLine {
  at: number;
  tenant: string;
  task: string | null;
  action: AuditEvent['action'];
  image: string | null;
  body: string;
}

/** A task's metadata and snapshot as canonical JSON, for the events that must be readable without the task. */
export type SpecTexts = Pick<SpecRow, 'metadata' | 'snapshot'>;

/** Before schema version 3, the keys inside these fields of a snapshot were stored in any order. */
const MAY_BE_UNSORTED = /"(egress|files|resources)":/;

export function specTextsOf({ metadata, snapshot }: SpecTexts): SpecTexts {
  return {
    metadata: metadata === '{}' ? metadata : canonical(JSON.parse(metadata)),
    snapshot: MAY_BE_UNSORTED.test(snapshot) ? canonical(JSON.parse(snapshot)) : snapshot,
  };
}

/** Gives a member of an event, or nothing if the value is null. */
const member = (name: keyof AuditEvent, value: unknown) =>
  value === null || value === undefined ? '' : `,"${name}":${canonical(value)}`;

/**
 * Adds an event in its canonical form: with its fields in alphabetical order, and without those that are null (see
 * `canonicalEvent`). The text is put together here, because each task has at least three events, and building an
 * object first takes twice as long.
 */
export function addEvent(
  tx: Transaction,
  actor: string,
  about: Subject,
  note: AuditNote,
  spec?: SpecTexts,
): void {
  const { key_id: key = actor === about.worker ? about.submitter : actor } = note;
  const tenant = JSON.stringify(about.tenant);
  // A lone surrogate is replaced now. The database would change it in the index, which would then miss the event.
  const id = about.id === undefined ? null : JSON.stringify(about.id.toWellFormed());
  const image = about.image?.toWellFormed();
  const keys = `[${tx.now},${tenant},${id},"${note.action}",${image === undefined ? null : JSON.stringify(image)}]`;
  tx.events.push(
    `${keys}\t{"action":"${note.action}"` +
      member('actor', actor) +
      member('attempt', about.attempt || null) +
      member('cost_estimate_usd', note.cost_estimate_usd) +
      member('cpu_seconds', note.cpu_seconds) +
      member('cpu_usage_percent', note.cpu_usage_percent) +
      `,"details":${note.details ? canonical(note.details) : '{}'}` +
      member('disk_io_read_mb', note.disk_io_read_mb) +
      member('disk_io_write_mb', note.disk_io_write_mb) +
      member('duration_ms', note.duration_ms) +
      member('error', note.error) +
      `,"event_id":"${randomUUID()}"` +
      member('image_digest', note.image_digest) +
      member('image_name', image) +
      member('isolation', note.isolation) +
      member('key_id', key) +
      member('memory_usage_mb', note.memory_usage_mb) +
      (spec ? `,"metadata":${spec.metadata}` : member('metadata', note.metadata)) +
      member('network_bytes_in', note.network_bytes_in) +
      member('network_bytes_out', note.network_bytes_out) +
      (spec ? `,"spec_snapshot":${spec.snapshot}` : member('spec_snapshot', note.spec_snapshot)) +
      `,"status":"${note.status}","tenant_id":${tenant},"timestamp":"${isoTime(tx.now)}"` +
      (id === null ? '' : `,"workload_id":${id}`) +
      `${member('workload_type', about.type)}}`,
  );
}

/**
 * Parses a line of a batch, which is a list of the event's keys, a tab, and the event. JSON never holds a raw tab or
 * line break, so those can be separators. A damaged line has no keys, so that verification can go on and name it.
 */
export function parseLine(line: string): EventLine {
  const tab = line.indexOf('\t');
  const body = line.slice(tab + 1);
  try {
    const [at, tenant, task, action, image] = JSON.parse(line.slice(0, tab));
    return { at: Number(at) || 0, tenant, task, action, image, body };
  } catch {
    return { at: 0, tenant: '', task: null, action: 'submit', image: null, body };
  }
}

/** The index lists the events that may raise an alert under this term. */
export const NOTABLE = 'notable';

export const isNotable = ({ action, image, body }: EventLine) =>
  action === 'connect' ||
  (action === 'submit' && image !== null) ||
  (action === 'execute' && body.includes('"cpu_usage_percent":'));

export const termFor = (key: 'tenant' | 'task' | 'action' | 'image', value: string) => `${key} ${value}`;

/** Gives the terms under which the index lists a batch of these events. */
export function termsOf(events: EventLine[]): string[] {
  const terms = events.some(isNotable) ? [NOTABLE] : [];
  for (const key of ['tenant', 'task', 'action', 'image'] as const) {
    for (const value of new Set(events.map((event) => event[key])))
      if (value !== null) terms.push(termFor(key, value));
  }
  return terms;
}
