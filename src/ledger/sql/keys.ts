import type { Key } from '../../api/keys.ts';
import type { SqlReader } from '../database.ts';
import type { Actor, Paging } from '../ledger.ts';
import type { KeyToAdd } from '../stores/admin.ts';
import { addEvent } from './audit.ts';
import { readPage } from './paging.ts';
import { isoTime, isoTimeOrNull } from './rows.ts';
import type { Transaction } from './transaction.ts';

interface KeyRow extends Pick<Key, 'id' | 'name' | 'tenant'> {
  types: string;
  admin: number;
  created_at: number;
  expires_at: number | null;
  revoked_at: number | null;
}

export async function addKey(tx: Transaction, by: Actor, key: KeyToAdd, hash: string): Promise<Key> {
  const known = await findKey(tx, hash);
  if (known) return known;
  tx.run(
    'INSERT INTO keys (id, hash, name, tenant, types, admin, created_at, expires_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?)',

    key.id,
    hash,
    key.name,
    key.tenant,
    JSON.stringify(key.types),
    Number(key.admin),
    tx.now,
    key.expiresIn && tx.now + key.expiresIn,
  );
  addEvent(tx, by.id, { tenant: by.tenant }, { action: 'key_create', status: 'success', details: { key } });
  return (await tx.all<KeyRow>('SELECT * FROM keys WHERE id = ?', key.id)).map(toKey)[0] as Key;
}

export async function findKey(reader: SqlReader, hash: string): Promise<Key | undefined> {
  const text = 'SELECT * FROM keys WHERE hash = ? AND (expires_at IS NULL OR expires_at > now_ms())';
  return (await reader.all<KeyRow>(text, hash)).map(toKey)[0];
}

export function listKeys(reader: SqlReader, paging: Paging) {
  return readPage(
    reader,
    { from: 'keys', key: 'seq', order: 'asc', large: ['types'], toItem: toKey },
    {},
    paging,
  );
}

export async function revokeKey(tx: Transaction, by: Actor, id: string): Promise<Key | undefined> {
  const text = 'UPDATE keys SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL RETURNING id';
  if ((await tx.all(text, tx.now, id)).length > 0) {
    const details = { key: { id } };
    addEvent(tx, by.id, { tenant: by.tenant }, { action: 'key_revoke', status: 'success', details });
  }
  return (await tx.all<KeyRow>('SELECT * FROM keys WHERE id = ?', id)).map(toKey)[0];
}

function toKey(row: KeyRow): Key {
  return {
    id: row.id,
    name: row.name,
    tenant: row.tenant,
    types: JSON.parse(row.types),
    admin: row.admin === 1,
    createdAt: isoTime(row.created_at),
    expiresAt: isoTimeOrNull(row.expires_at),
    revokedAt: isoTimeOrNull(row.revoked_at),
  };
}
