/** Stores what belongs to the installation and to no tenant: its workers, task types, queues and named values. */
import type { Queue } from '../../api/reports.ts';
import type { SqlReader } from '../database.ts';
import type { Actor, WorkerEntry } from '../ledger.ts';
import { addEvent } from './audit.ts';
import { isoTime } from './rows.ts';
import type { Transaction } from './transaction.ts';

const MAX_QUEUES = 1000;

/** Stores a worker's latest report and its task types. With no report, it removes the worker. */
export async function checkIn(
  tx: Transaction,
  worker: string,
  report?: WorkerEntry['report'],
): Promise<void> {
  tx.run('DELETE FROM workers WHERE id = ?', worker);
  if (!report) return;
  tx.run('INSERT INTO workers VALUES (?, ?, ?)', worker, tx.now, JSON.stringify(report));
  for (const type of report.pools.map((pool) => pool.type).sort())
    tx.run('INSERT INTO task_types VALUES (?) ON CONFLICT DO NOTHING', type);
}

export async function workers(reader: SqlReader): Promise<WorkerEntry[]> {
  const rows = await reader.all<{ seen_at: number; report: string; now: number; leads: number }>(
    `SELECT seen_at, report, now_ms() AS now,
     (SELECT count(*) FROM leader WHERE worker = id AND until > now_ms()) AS leads FROM workers ORDER BY id`,
  );
  return rows.map(({ seen_at, report, now, leads }) => ({
    report: JSON.parse(report),
    isLeader: leads > 0,
    heartbeatAt: isoTime(seen_at),
    silentMs: now - seen_at,
  }));
}

export async function knownTypes(reader: SqlReader): Promise<string[]> {
  return (await reader.all<{ name: string }>('SELECT name FROM task_types')).map(({ name }) => name);
}

export async function queues(reader: SqlReader): Promise<Queue[]> {
  const rows = await reader.all<{ name: string; paused: number; depth: number }>(
    `SELECT name, max(paused) AS paused, sum(depth) AS depth FROM
     (SELECT queue AS name, 0 AS paused, depth FROM lanes WHERE depth > 0 UNION ALL SELECT name, 1, 0 FROM paused_queues)
     AS named GROUP BY name ORDER BY depth DESC, name LIMIT ${MAX_QUEUES}`,
  );
  return rows.map((row) => ({ ...row, paused: row.paused === 1 }));
}

export async function setPaused(tx: Transaction, by: Actor, name: string, paused: boolean): Promise<Queue> {
  const change = paused
    ? 'INSERT INTO paused_queues VALUES (?) ON CONFLICT DO NOTHING'
    : 'DELETE FROM paused_queues WHERE name = ?';
  if ((await tx.all(`${change} RETURNING name`, name)).length > 0) {
    const action = paused ? 'queue_pause' : 'queue_resume';
    addEvent(tx, by.id, { tenant: by.tenant }, { action, status: 'success', details: { queue: name } });
    tx.changes.push({ kind: 'unblocked' });
  }
  const [total] = await tx.all<{ depth: number | null }>(
    'SELECT sum(depth) AS depth FROM lanes WHERE queue = ?',
    name,
  );
  return { name, paused, depth: total?.depth ?? 0 };
}

export async function readValue(reader: SqlReader, name: string): Promise<string | undefined> {
  return (await reader.all<{ value: string }>('SELECT value FROM installation WHERE name = ?', name))[0]
    ?.value;
}

/**
 * Stores a value under a name, unless the name already has one. It gives the value that the name has afterwards.
 */
export async function remember(tx: Transaction, name: string, value: string): Promise<string> {
  tx.run('INSERT INTO installation VALUES (?, ?) ON CONFLICT DO NOTHING', name, value);
  return (await readValue(tx, name)) ?? value;
}

export async function ping(tx: Transaction): Promise<void> {
  tx.run(
    `INSERT INTO installation VALUES ('pinged', ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value`,
    `${tx.now}`,
  );
}
