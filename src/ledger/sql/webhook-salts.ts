/**
 * Stores the salts from which webhook signing keys are derived. A tenant can have a key for each destination, a
 * receiver of its webhooks. Its tenant-wide key is stored with an empty destination.
 */

import type { SqlReader } from '../database.ts';
import type { Actor, SaltRotation, WebhookSalts } from '../ledger.ts';
import { tooManyWebhookKeys } from '../refusals.ts';
import { addEvent } from './audit.ts';
import type { Transaction } from './transaction.ts';

const MAX_KEYS = 50_000;
/** The salt of a tenant's key until that is first rotated. */
const FIRST_SALT = '';

export async function webhookSalts(
  reader: SqlReader,
  tenant: string,
  destination: string,
): Promise<WebhookSalts> {
  const rows = await reader.all<{ destination: string; salt: string; previous: string | null }>(
    `SELECT destination, salt, CASE WHEN previous_until > now_ms() THEN previous_salt END AS previous
     FROM webhook_salts WHERE tenant = ? AND destination = ANY(?)`,
    tenant,
    ['', destination],
  );
  function saltsOf(wanted: string): string[] | undefined {
    const row = rows.find(({ destination }) => destination === wanted);
    return row && (row.previous === null ? [row.salt] : [row.salt, row.previous]);
  }
  return { tenant: saltsOf('') ?? [FIRST_SALT], destination: saltsOf(destination) ?? [] };
}

export async function rotateWebhookSalt(tx: Transaction, by: Actor, rotation: SaltRotation) {
  const { destination, origin, salt, graceMs } = rotation;
  tx.run(
    `INSERT INTO webhook_salts AS old VALUES (?, ?, ?, ?, ?) ON CONFLICT (tenant, destination)
     DO UPDATE SET salt = excluded.salt, previous_salt = old.salt, previous_until = excluded.previous_until`,
    by.tenant,
    destination,
    salt,
    destination === '' ? FIRST_SALT : null,
    tx.now + graceMs,
  );
  const overLimit = await tx.all(
    'SELECT 1 FROM webhook_salts WHERE tenant = ? LIMIT 1 OFFSET ?',
    by.tenant,
    MAX_KEYS,
  );
  if (overLimit.length > 0) throw tooManyWebhookKeys(MAX_KEYS);
  const details = { origin, graceMs };
  addEvent(tx, by.id, { tenant: by.tenant }, { action: 'webhook_secret_rotate', status: 'success', details });
}

export async function deleteWebhookSalt(
  tx: Transaction,
  by: Actor,
  destination: string,
  origin: string,
): Promise<boolean> {
  const text = 'DELETE FROM webhook_salts WHERE tenant = ? AND destination = ? RETURNING tenant';
  if ((await tx.all(text, by.tenant, destination)).length === 0) return false;
  addEvent(
    tx,
    by.id,
    { tenant: by.tenant },
    { action: 'webhook_secret_delete', status: 'success', details: { origin } },
  );
  return true;
}
