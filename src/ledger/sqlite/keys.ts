import type { Key } from '../../tasks/keys.ts';
import type { Actor, Ledger, Paging } from '../ledger.ts';
import { addEvent } from './audit.ts';
import { isoTime, isoTimeOrNull, toPage } from './rows.ts';
import type { Reader, Transaction } from './store.ts';

interface KeyRow extends Pick<Key, 'id' | 'name' | 'tenant'> {
  seq: number;
  types: string;
  admin: number;
  created_at: number;
  revoked_at: number | null;
}

export function addKey(tx: Transaction, ...[by, key, hash]: Parameters<Ledger['addKey']>): Key {
  const known = findKey(tx, hash);
  if (known) return known;
  tx.sql(
    'INSERT INTO keys (id, hash, name, tenant, types, admin, created_at) VALUES (?, ?, ?, ?, ?, ?, ?)',
  ).run([key.id, hash, key.name, key.tenant, JSON.stringify(key.types), Number(key.admin), tx.now]);
  addEvent(tx, by.id, { tenant: by.tenant }, { action: 'key_create', status: 'success', details: { key } });
  return { ...key, createdAt: isoTime(tx.now), revokedAt: null };
}

export function findKey({ sql }: Reader, hash: string): Key | undefined {
  const row = sql<KeyRow>('SELECT * FROM keys WHERE hash = ?').get(hash);
  return row && toKey(row);
}

export function listKeys({ sql }: Reader, { limit, cursor }: Paging) {
  const rows = sql<KeyRow>('SELECT * FROM keys WHERE seq > ? ORDER BY seq').iterate(Number(cursor ?? 0));
  return toPage(rows, limit, (row) => row.seq, toKey);
}

export function revokeKey(tx: Transaction, by: Actor, id: string): Key | undefined {
  if (tx.sql('UPDATE keys SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL').run(tx.now, id).changes) {
    const details = { key: { id } };
    addEvent(tx, by.id, { tenant: by.tenant }, { action: 'key_revoke', status: 'success', details });
  }
  const row = tx.sql<KeyRow>('SELECT * FROM keys WHERE id = ?').get(id);
  return row && toKey(row);
}

function toKey(row: KeyRow): Key {
  return {
    id: row.id,
    name: row.name,
    tenant: row.tenant,
    types: JSON.parse(row.types),
    admin: row.admin === 1,
    createdAt: isoTime(row.created_at),
    revokedAt: isoTimeOrNull(row.revoked_at),
  };
}
