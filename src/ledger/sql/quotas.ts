/** Stores the tenants' quotas, and works out how much room they leave. */
import { ALL, type Quota } from '../../api/audit-reports.ts';
import type { SqlReader } from '../database.ts';
import type { Actor } from '../ledger.ts';
import { addEvent } from './audit.ts';
import type { Transaction } from './transaction.ts';
import { hourOf, USAGE, type UsageRow } from './usage.ts';

const SELECT_QUOTAS = 'SELECT tenant, concurrency, cpu_seconds AS "cpuSeconds" FROM quotas';

export function quotas(reader: SqlReader): Promise<Quota[]> {
  return reader.all(`${SELECT_QUOTAS} ORDER BY tenant`);
}

export async function setQuota(tx: Transaction, by: Actor, quota: Quota): Promise<Quota> {
  const { tenant, concurrency, cpuSeconds } = quota;
  if (concurrency === null && cpuSeconds === null) tx.run('DELETE FROM quotas WHERE tenant = ?', tenant);
  else
    tx.run(
      `INSERT INTO quotas VALUES (?, ?, ?)
       ON CONFLICT (tenant) DO UPDATE SET concurrency = excluded.concurrency, cpu_seconds = excluded.cpu_seconds`,
      tenant,
      concurrency,
      cpuSeconds,
    );
  addEvent(tx, by.id, { tenant: by.tenant }, { action: 'quota_set', status: 'success', details: { quota } });
  tx.changes.push({ kind: 'unblocked' });
  return quota;
}

export interface QuotaRoom {
  /** How many more tasks the tenant may start. */
  room: number;
  /** This describes the limit that applies if `room` is 0. */
  limit: string;
  /** How many of its running attempts wait for another worker to take them over. Those need no room. */
  adoptable: number;
}

/** Gives the room of each of these tenants that has a quota. */
export async function roomUnderQuotas(reader: SqlReader, tenants: string[], now: number) {
  return roomUnder(reader, await quotasOf(reader, tenants), now, []);
}

/**
 * Works like `roomUnderQuotas`, but locks each quota, so that two workers cannot both start the last task that it
 * allows. It does not wait for a lock: the tenants that another worker is claiming for are given as `busy`.
 */
export async function lockRoomUnderQuotas(tx: Transaction, tenants: string[]) {
  const byTenant = await quotasOf(tx.stored, tenants);
  const limited = [...byTenant.keys()];
  if (limited.length === 0) return { rooms: new Map<string, QuotaRoom>(), busy: new Set<string>() };
  const [locked, rooms] = await Promise.all([
    tx.tryLocks(limited),
    roomUnder(tx, byTenant, tx.now, tx.counterRows(USAGE)),
  ]);
  return { rooms, busy: new Set(limited.filter((tenant) => !locked.has(tenant))) };
}

/** Gives each tenant's own quota, or else the default for all tenants. */
async function quotasOf(reader: SqlReader, tenants: string[]): Promise<Map<string, Quota>> {
  const rows = await reader.all<Quota>(`${SELECT_QUOTAS} WHERE tenant = ANY(?)`, [ALL, ...tenants]);
  const stored = new Map(rows.map((quota) => [quota.tenant, quota]));
  const byTenant = new Map<string, Quota>();
  for (const tenant of tenants) {
    const quota = stored.get(tenant) ?? stored.get(ALL);
    if (quota) byTenant.set(tenant, quota);
  }
  return byTenant;
}

type CpuUsage = Pick<UsageRow, 'tenant' | 'cpu_seconds'>;

async function roomUnder(
  reader: SqlReader,
  byTenant: Map<string, Quota>,
  now: number,
  unwritten: CpuUsage[],
) {
  const tenants = [...byTenant.keys()];
  const metered = tenants.filter((tenant) => byTenant.get(tenant)?.cpuSeconds !== null);
  const [running, usage] = await Promise.all([
    reader.all<{ tenant: string; count: number; adoptable: number }>(
      `SELECT tenant, count(*) AS count, count(line) AS adoptable FROM tasks
       WHERE state = 'running' AND tenant = ANY(?) GROUP BY tenant`,
      tenants,
    ),
    metered.length > 0
      ? reader.all<CpuUsage>(
          'SELECT tenant, cpu_seconds FROM usage WHERE hour = ? AND tenant = ANY(?)',
          hourOf(now),
          metered,
        )
      : [],
  ]);
  const runningOf = new Map(running.map((row) => [row.tenant, row]));
  const usedBy = new Map<string, number>();
  for (const { tenant, cpu_seconds } of [...usage, ...unwritten])
    usedBy.set(tenant, (usedBy.get(tenant) ?? 0) + cpu_seconds);

  const rooms = new Map<string, QuotaRoom>();
  for (const [tenant, { concurrency, cpuSeconds }] of byTenant) {
    const { count = 0, adoptable = 0 } = runningOf.get(tenant) ?? {};
    const isSpent = (usedBy.get(tenant) ?? 0) >= (cpuSeconds ?? Infinity);
    rooms.set(tenant, {
      room: isSpent ? 0 : Math.max(0, (concurrency ?? Infinity) - count),
      limit: isSpent ? `${cpuSeconds} CPU-seconds an hour` : `${concurrency} running at once`,
      adoptable,
    });
  }
  return rooms;
}
