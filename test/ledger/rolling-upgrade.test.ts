import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { checkMinimumVersion, minimumVersionAfter, writeVersion } from '../../src/ledger/migrations.ts';
import { startPlane } from '../support/plane.ts';
import { scratchDir } from '../support/scratch.ts';
import { newCluster, sqlRunnerFor } from '../support/stores.ts';

test('only a migration that older replicas cannot live with raises the minimum version', () => {
  const [breaking, additive] = [false, true].map((allowsOlderReplicas) => ({ sql: '', allowsOlderReplicas }));
  expect(minimumVersionAfter([breaking, additive, additive])).toBe(1);
  const minimum = minimumVersionAfter([breaking, additive, breaking, additive]);
  expect(() => checkMinimumVersion(minimum, [breaking, additive], 'x')).toThrow(
    /needs schema version 3.*only up to 2/,
  );
});

const LEDGERS = {
  async SQLite() {
    const settings = { dataDir: scratchDir() };
    const running = await startPlane(settings);
    const raw = new Sqlite(`${settings.dataDir}/ledger.db`);
    onTestFinished(() => raw.close());
    return {
      settings,
      running,
      execute: (sql) => raw.exec(sql),
      minimum: () => raw.pragma('user_version', { simple: true }),
    };
  },
  async Postgres() {
    const { settings, database } = newCluster();
    const running = await startPlane(settings);
    const execute = await sqlRunnerFor(database);
    return {
      settings,
      running,
      execute,
      minimum: async () => Number((await execute('SELECT version FROM schema_version'))[0].version),
    };
  },
};

test.each(Object.keys(LEDGERS))(
  'on %s, replicas keep writing and starting after an additive migration',
  async (kind) => {
    const { settings, running, execute, minimum } = await LEDGERS[kind]();
    // An older replica reads this number, and stops if it knows fewer migrations.
    expect(await minimum()).toBe(3);
    await execute(`CREATE TABLE from_the_future (name text); ${writeVersion(99)}`);
    for (const { run } of [running, await startPlane(settings)])
      expect((await run('trusted', { cmd: 'true' })).state).toBe('completed');
  },
);
