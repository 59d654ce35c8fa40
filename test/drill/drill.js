import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { createCluster, until } from './cluster.js';
import { FAULTS } from './faults.js';
import { startTraffic } from './traffic.js';
import { judge, query } from './verdicts.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const FULL = { handlerTasks: 10_000, sandboxedTasks: 200, rate: 100, settings: {} };
/** A large drill keeps thousands of short tasks waiting, so the faults hit replicas that are working flat out. */
export const largeDrill = (handlerTasks) => ({
  ...FULL,
  handlerTasks,
  rate: 5000,
  maxBacklog: 5000,
  maxTaskMs: 20,
});
/** The short drill injects the same faults, with fewer tasks and much shorter timers. */
export const SHORT = {
  handlerTasks: 1000,
  sandboxedTasks: 20,
  rate: 100,
  settings: {
    COFFERDAM_CLAIM_LEASE: '2s',
    COFFERDAM_DATABASE_TIMEOUT: '2s',
    COFFERDAM_REDIS_TIMEOUT: '1s',
    COFFERDAM_HEALTH_INTERVAL: '500ms',
    COFFERDAM_RETRY_DELAY: '100ms',
    COFFERDAM_MAX_RETRY_DELAY: '500ms',
  },
};

/** Copies the build and removes its attempt guard, so that the copy accepts a write from any attempt of a task. */
function withoutAttemptGuard() {
  const copy = mkdtempSync(join(tmpdir(), 'cofferdam-unguarded-'));
  cpSync(join(ROOT, 'dist'), join(copy, 'dist'), { recursive: true });
  for (const name of ['node_modules', 'native', 'package.json'])
    symlinkSync(join(ROOT, name), join(copy, name));
  const guard = / \|\| row\.attempt !== claim\d*\.attempt/;
  const files = readdirSync(join(copy, 'dist')).filter((name) => name.endsWith('.js'));
  const path = files
    .map((name) => join(copy, 'dist', name))
    .find((path) => guard.test(readFileSync(path, 'utf8')));
  if (!path) throw new Error('The attempt guard is not where the drill looks for it.');
  writeFileSync(path, readFileSync(path, 'utf8').replace(guard, ''));
  return copy;
}

/** The seed decides the tasks, the order of the faults and their victims, but not how the processes interleave. */
export async function runDrill({
  seed,
  size,
  faults = Object.keys(FAULTS),
  isGuarded = true,
  log = () => {},
}) {
  const randomNumbers = fc.sample(fc.noBias(fc.nat(999)), { seed, numRuns: 10_007 });
  let drawCount = 0;
  const random = () => randomNumbers[drawCount++ % randomNumbers.length] / 1000;
  const order = faults.map((name) => [random(), name]).sort(([a], [b]) => a - b);
  const victimNumbers = randomNumbers.slice(-100);

  const root = isGuarded ? ROOT : withoutAttemptGuard();
  const cluster = await createCluster(join(root, 'dist/cofferdam.js'), size.settings);
  let traffic;
  let keepLogs = true;
  try {
    await cluster.start();
    const [first] = cluster.replicas;
    const clock = { id: 'clock', cron: '* * * * * *', task: { type: 'tick', maxRetries: 0 } };
    await until('the schedule to be set', () => first.request('/api/v1/schedules', clock));
    traffic = startTraffic(cluster, size, random);
    await until('the first slot', () => cluster.readEffects().some(({ id }) => id.startsWith('clock@')));

    const findings = [];
    for (const [, name] of order) {
      const finding =
        (await FAULTS[name]({ cluster, traffic, random: () => victimNumbers.pop() / 1000 })) ?? {};
      log(`${name}${finding.newLeaderMs ? `: a new leader after ${finding.newLeaderMs} ms` : ''}`);
      findings.push(finding);
    }
    await traffic.finish();
    await query(cluster, 'DELETE FROM cofferdam.schedules');
    const unended = `SELECT 1 FROM cofferdam.tasks WHERE ended_at IS NULL LIMIT 1`;
    await until('all tasks to end', async () => (await query(cluster, unended)).length === 0);

    const verification = await until('the log to be verified', () =>
      first.json('/api/v1/audit/verify', {}, 60_000 + size.handlerTasks / 5),
    );
    const verdicts = await judge(cluster, traffic, [...findings, { verification }]);
    keepLogs = isGuarded && verdicts.some(({ breaches }) => breaches.length > 0);
    return verdicts;
  } finally {
    await traffic?.stop();
    await cluster.tearDown({ keepLogs });
    if (keepLogs) log(`The replicas' logs are in ${cluster.folder}.`);
    if (!isGuarded) rmSync(root, { recursive: true });
  }
}
