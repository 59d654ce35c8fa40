/** The workers, types and queues of the installation. */
import type { Queue } from '../../tasks/reports.ts';
import type { Actor, WorkerEntry } from '../ledger.ts';
import { addEvent } from './audit.ts';
import { isoTime } from './rows.ts';
import type { Reader, Transaction } from './store.ts';

const MAX_QUEUES = 1000;

export function checkIn({ sql, now }: Transaction, worker: string, report?: WorkerEntry['report']): void {
  if (report) sql('REPLACE INTO workers VALUES (?, ?, ?)').run(worker, now, JSON.stringify(report));
  else sql('DELETE FROM workers WHERE id = ?').run(worker);
  for (const { type } of report?.pools ?? []) sql('INSERT OR IGNORE INTO task_types VALUES (?)').run(type);
}

export function workers({ sql, now }: Reader): WorkerEntry[] {
  const rows = sql<{ seen_at: number; report: string; leads: number }>(
    'SELECT seen_at, report, id = worker AND until > ? AS leads FROM workers, leader ORDER BY id',
  );
  return rows.all(now).map(({ seen_at, report, leads }) => ({
    report: JSON.parse(report),
    isLeader: leads === 1,
    heartbeatAt: isoTime(seen_at),
    silentMs: now - seen_at,
  }));
}

export function knownTypes({ sql }: Reader): string[] {
  return sql<{ name: string }>('SELECT name FROM task_types')
    .all()
    .map(({ name }) => name);
}

export function queues({ sql }: Reader): Queue[] {
  const rows = sql<{ name: string; paused: number; depth: number }>(
    `SELECT name, max(paused) AS paused, sum(depth) AS depth FROM
     (SELECT queue AS name, 0 AS paused, depth FROM lanes WHERE depth > 0 UNION ALL SELECT name, 1, 0 FROM paused_queues)
     GROUP BY name ORDER BY depth DESC, name LIMIT ${MAX_QUEUES}`,
  );
  return rows.all().map((row) => ({ ...row, paused: row.paused === 1 }));
}

export function setPaused(tx: Transaction, by: Actor, name: string, paused: boolean): Queue {
  const change = tx.sql(
    paused ? 'INSERT OR IGNORE INTO paused_queues VALUES (?)' : 'DELETE FROM paused_queues WHERE name = ?',
  );
  if (change.run(name).changes > 0) {
    const action = paused ? 'queue_pause' : 'queue_resume';
    addEvent(tx, by.id, { tenant: by.tenant }, { action, status: 'success', details: { queue: name } });
    tx.announce({ kind: 'unblocked' });
  }
  const depth =
    tx.sql<{ depth: number }>('SELECT total(depth) AS depth FROM lanes WHERE queue = ?').get(name)?.depth ??
    0;
  return { name, paused, depth };
}
