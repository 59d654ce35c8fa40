/** Events on their way into the log. A transaction adds all of its own as a few rows of the inbox. */
import { randomUUID } from 'node:crypto';
import type { AuditEvent, AuditNote } from '../../tasks/audit-event.ts';
import { canonicalEvent } from '../../tasks/canonical.ts';
import type { Transaction } from './transaction.ts';

export interface Subject {
  tenant: string;
  id?: string;
  type?: string;
  attempt?: number;
  image?: string | null;
  /** The worker that holds it, and the key that submitted it. */
  worker?: string;
  submitter?: string;
}

/** The event itself, and what it is looked up by. */
export interface EventRow {
  sequence: number;
  at: number;
  tenant: string;
  task_id: string | null;
  action: AuditEvent['action'];
  image: string | null;
  body: string;
}

/** Half a character would not come back from its column as it went in. */
const whole = (text?: string | null) => text?.replace(/\p{Cs}/gu, '\ufffd') ?? null;

export function addEvent(tx: Transaction, actor: string, about: Subject, note: AuditNote): void {
  const [id, image] = [whole(about.id), whole(about.image)];
  const body = canonicalEvent({
    event_id: randomUUID(),
    timestamp: tx.timestamp,
    tenant_id: about.tenant,
    actor,
    key_id: actor === about.worker ? about.submitter : actor,
    workload_id: id,
    workload_type: about.type,
    attempt: about.attempt || null,
    image_name: image,
    ...note,
    details: note.details ?? {},
  });
  tx.events.push(`${JSON.stringify([tx.now, about.tenant, id, note.action, image])}\t${body}`);
}

/** JSON holds no bare tab or line break, so those part the inbox's lines and their halves. */
export function toEventRow(line: string, sequence: number): EventRow {
  const tab = line.indexOf('\t');
  const [at, tenant, task_id, action, image] = JSON.parse(line.slice(0, tab));
  return { sequence, at, tenant, task_id, action, image, body: line.slice(tab + 1) };
}
