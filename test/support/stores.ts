import { randomBytes } from 'node:crypto';
import { Redis } from 'ioredis';
import pg from 'pg';
import { inject, onTestFinished } from 'vitest';
import { openPostgres } from '../../src/ledger/postgres/index.ts';
import { sqlLedger } from '../../src/ledger/sql/index.ts';
import { guard } from '../../src/resilience/guard.ts';
import { TERMS } from '../ledger/suite.ts';
import { scratchDir } from './scratch.ts';
import { startRedis } from './servers.js';

export const SECRET = 'the-secret-of-all-replicas';

export const newDatabase = () => ({
  url: inject('postgres').url,
  schema: `test_${randomBytes(6).toString('hex')}`,
});

export async function postgresLedger(database) {
  const ledger = sqlLedger(
    await openPostgres({ connections: 4, timeoutMs: 30_000, guard, ...database }),
    TERMS,
  );
  onTestFinished(() => ledger.close());
  return ledger;
}

/** Returns a function that runs SQL in the ledger's schema, as an operator might. */
export async function sqlRunnerFor({ url, schema }) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`SET search_path = ${schema}`);
  return async (text) => (await client.query(text)).rows;
}

/** Starts a Redis for this test alone, and connects a client to it. */
export async function startTestRedis() {
  const server = await startRedis();
  const client = new Redis(server.url, { protocol: 2, retryStrategy: () => 20, maxRetriesPerRequest: null });
  client.on('error', () => {});
  onTestFinished(async () => {
    client.disconnect();
    await server.remove();
  });
  return { ...server, client };
}

/** Returns what the replicas of a new control plane must share, both as settings and as environment variables. */
export function newCluster() {
  const database = newDatabase();
  const env = {
    DATABASE_URL: database.url,
    COFFERDAM_DATABASE_SCHEMA: database.schema,
    COFFERDAM_SECRET: SECRET,
  };
  return { database, settings: { database, secret: SECRET }, env };
}

/** For `describe.each`: the name of each database, and a function that gives the settings for a new ledger in it. */
export const DATABASES = [
  ['SQLite', () => ({ dataDir: scratchDir() })],
  ['Postgres', () => newCluster().settings],
];
