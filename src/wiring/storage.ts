/** Picks the database, and opens the ledger and the vault, which holds the keys that derive from the secret. */
import { randomBytes } from 'node:crypto';
import { createSealer } from '../audit/chain.ts';
import { type Database, Outage } from '../ledger/database.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { sqlLedger } from '../ledger/sql/index.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { retry } from '../resilience/retry.ts';
import { Vault } from '../secrets/vault.ts';
import type { Config } from '../settings/config.ts';
import { ledgerPath, makeDataDir, readOrCreate, secretPath } from '../settings/data-dir.ts';
import { retryDelays } from '../worker/retry-delay.ts';

export interface Storage {
  ledger: Ledger;
  vault: Vault;
  /** An id that tells this ledger's pods and Redis keys from those of any other ledger. */
  installation: string;
  /** The key that verifies the audit log's checkpoints, which are the signed hashes that seal it. */
  publicKey: string;
}

/** Says what to do if the database is down at startup. By default the start fails. */
export interface StartupRetry {
  /** Returns whether to try again. */
  onOutage?(error: Error): boolean;
  signal?: AbortSignal;
}

export function openStorage(
  config: Config,
  breakers: Breakers,
  { onOutage, signal }: StartupRetry = {},
): Promise<Storage> {
  return retry(() => openOnce(config, breakers, signal), {
    signal,
    retries: Number.MAX_SAFE_INTEGER,
    baseMs: 200,
    maxMs: 3 * SECOND,
    shouldRetry: (error) => error instanceof Outage && onOutage?.(error) === true,
  });
}

async function openOnce(config: Config, breakers: Breakers, signal?: AbortSignal): Promise<Storage> {
  const { dataDir, secret } = config;
  makeDataDir(dataDir);
  if (!secret && config.database.url) {
    const message =
      'Bad setting: with DATABASE_URL, COFFERDAM_SECRET must be set, the same on every replica. "openssl rand -hex 32" makes one.';
    throw new CofferdamError('invalid', message);
  }
  const vault = new Vault(secret ?? readOrCreate(secretPath(dataDir), () => randomBytes(32).toString('hex')));
  const { seal, publicKey } = createSealer(vault.derive('audit'));
  const ledger = sqlLedger(await openDatabase(config, breakers, signal), {
    retryDelay: retryDelays(config.retryDelay, config.maxRetryDelay),
    prices: config.prices,
    seal,
  });
  try {
    // `remember` stores a value only at the first start, and always returns the stored one.
    const [storedFingerprint, installation] = await Promise.all([
      ledger.remember('secret', vault.fingerprint),
      ledger.remember('id', randomBytes(6).toString('hex')),
    ]);
    signal?.throwIfAborted();
    if (storedFingerprint === vault.fingerprint) return { ledger, vault, installation, publicKey };
    throw new CofferdamError(
      'invalid',
      `${secret ? 'COFFERDAM_SECRET' : secretPath(dataDir)} is not the secret that this ledger was made with. ` +
        `Set COFFERDAM_SECRET to that one${config.database.url ? '' : ', or restore its file'}.`,
    );
  } catch (error) {
    await ledger.close();
    throw error;
  }
}

async function openDatabase(
  { database, dataDir }: Config,
  breakers: Breakers,
  signal?: AbortSignal,
): Promise<Database> {
  const { url, timeout: timeoutMs } = database;
  if (!url) return (await import('../ledger/sqlite/index.ts')).openSqlite(ledgerPath(dataDir));
  const { openPostgres } = await import('../ledger/postgres/index.ts');
  return openPostgres({ ...database, url, timeoutMs, guard: (options) => breakers.guard(options) }, signal);
}
