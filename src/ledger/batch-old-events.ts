/**
 * This is the last step of migration 3, on both databases. It moves the audit events that earlier versions stored
 * one to a row into batches. Like every migration, it must not change once it is released, so it shares no code
 * with `sql/`.
 *
 * It copies what it finds and repairs nothing, so a log that had been tampered with still fails verification.
 */
import type { DatabaseSession } from './database.ts';

const EVENTS_PER_READ = 500;
const MAX_BATCH_BYTES = 64 * 1024;

interface OldEvent {
  sequence: number;
  at: number;
  tenant: string;
  task_id: string | null;
  action: string;
  image: string | null;
  body: string;
  ends_block: number;
}

export async function batchOldEvents(session: DatabaseSession): Promise<void> {
  for (let after = Number.MIN_SAFE_INTEGER; ; ) {
    const events = await session.all<OldEvent>(
      `SELECT *, (SELECT count(*) FROM audit_checkpoints WHERE last = sequence) AS ends_block
       FROM audit_events WHERE sequence > ? ORDER BY sequence LIMIT ${EVENTS_PER_READ}`,
      after,
    );
    if (events.length === 0) break;
    for (const batch of toBatches(events)) storeBatch(session, batch);
    after = (events.at(-1) as OldEvent).sequence;
  }
  session.run('DROP TABLE audit_events');
}

/** A batch holds events of one block, with no gap in their sequence numbers. */
function* toBatches(events: OldEvent[]): Generator<OldEvent[]> {
  let start = 0;
  let size = 0;
  for (const [index, { sequence, body, ends_block }] of events.entries()) {
    size += body.length;
    if (!ends_block && size < MAX_BATCH_BYTES && events[index + 1]?.sequence === sequence + 1) continue;
    yield events.slice(start, index + 1);
    start = index + 1;
    size = 0;
  }
}

function storeBatch(session: DatabaseSession, events: OldEvent[]): void {
  const first = (events[0] as OldEvent).sequence;
  const last = first + events.length - 1;
  const lines = events.map(toLine).join('\n');
  session.run('INSERT INTO audit_lines (lines) VALUES (?)', lines);
  session.run('INSERT INTO audit_batches VALUES (?, ?, lastval(), ?)', last, first, lines.length);
  session.insert(
    { table: 'audit_index', columns: ['term', 'batch', 'since'] },
    [...new Set(events.flatMap(termsOf))].map((term) => ({ term, batch: last, since: last })),
  );
}

const toLine = ({ at, tenant, task_id, action, image, body }: OldEvent) =>
  `${JSON.stringify([at, tenant, task_id, action, image])}\t${body.replaceAll('\n', '\r')}`;

function termsOf({ tenant, task_id, action, image, body }: OldEvent): string[] {
  const terms = [`tenant ${tenant}`, `action ${action}`];
  if (task_id !== null) terms.push(`task ${task_id}`);
  if (image !== null) terms.push(`image ${image}`);
  const hasCpuUsage = action === 'execute' && body.includes('"cpu_usage_percent":');
  if (action === 'connect' || (action === 'submit' && image !== null) || hasCpuUsage) terms.push('notable');
  return terms;
}
