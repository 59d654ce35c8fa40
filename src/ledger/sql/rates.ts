import type { Rate } from '../ledger.ts';
import type { Transaction } from './transaction.ts';

/**
 * Fractions of a token do not add up exactly. This margin ensures that a caller who has waited as told finds a
 * whole token.
 */
const ROUNDING = 1e-6;

/**
 * Locks a token bucket, which starts full. Its `spend` takes tokens, and gives how soon the bucket has another.
 */
export async function openBucket(tx: Transaction, name: string, { limit, per, burst = limit }: Rate) {
  const [{ tokens: stored, at } = { tokens: 0, at: 0 }] = await tx.all<{ tokens: number; at: number }>(
    'INSERT INTO buckets VALUES (?, ?, ?) ON CONFLICT (name) DO UPDATE SET at = buckets.at RETURNING tokens, at',
    name,
    burst,
    tx.now,
  );
  // We may have waited for the lock behind a transaction that began later.
  const now = Math.max(at, tx.now);
  const tokens = Math.min(burst, stored + ((now - at) * limit) / per);
  return {
    tokens: Math.floor(tokens + ROUNDING),
    spend(count: number): number {
      tx.run('UPDATE buckets SET tokens = ?, at = ? WHERE name = ?', tokens - count, now, name);
      return Math.max(0, Math.ceil(((1 - ROUNDING - tokens + count) * per) / limit));
    },
  };
}

export async function takeTokens(tx: Transaction, name: string, rate: Rate, wanted: number) {
  const bucket = await openBucket(tx, name, rate);
  const taken = Math.min(wanted, bucket.tokens);
  return { taken, retryInMs: bucket.spend(taken) };
}
