import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { FAULTS } from './faults.js';
import { setStage, until } from './stage.js';
import { startTraffic } from './traffic.js';
import { judge, query } from './verdicts.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const FULL = { handlerTasks: 10_000, sandboxedTasks: 200, rate: 100, settings: {} };
/** The same faults, with every timer a fraction as long. */
export const SHORT = {
  ...{ handlerTasks: 1000, sandboxedTasks: 20, rate: 100 },
  settings: {
    ...{ COFFERDAM_CLAIM_LEASE: '2s', COFFERDAM_DATABASE_TIMEOUT: '2s', COFFERDAM_REDIS_TIMEOUT: '1s' },
    ...{
      COFFERDAM_HEALTH_INTERVAL: '500ms',
      COFFERDAM_RETRY_DELAY: '100ms',
      COFFERDAM_MAX_RETRY_DELAY: '500ms',
    },
  },
};

/** A copy of the build that takes a write from any attempt of a running task. */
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
  say = () => {},
}) {
  const dice = fc.sample(fc.noBias(fc.nat(999)), { seed, numRuns: 10_007 });
  let thrown = 0;
  const random = () => dice[thrown++ % dice.length] / 1000;
  const order = faults.map((name) => [random(), name]).sort(([a], [b]) => a - b);
  const victims = dice.slice(-100);

  const root = isGuarded ? ROOT : withoutAttemptGuard();
  const stage = await setStage(join(root, 'dist/cofferdam.js'), size.settings);
  let traffic;
  let keepLogs = true;
  try {
    await stage.start();
    const [first] = stage.replicas;
    const clock = { id: 'clock', cron: '* * * * * *', task: { type: 'tick', maxRetries: 0 } };
    await until('the schedule to be set', () => first.request('/api/v1/schedules', clock));
    traffic = startTraffic(stage, size, random);
    await until('the first slot', () => stage.readEffects().some(({ id }) => id.startsWith('clock@')));

    const findings = [];
    for (const [, name] of order) {
      const finding = (await FAULTS[name]({ stage, traffic, random: () => victims.pop() / 1000 })) ?? {};
      say(`${name}${finding.newLeaderMs ? `: a new leader after ${finding.newLeaderMs} ms` : ''}`);
      findings.push(finding);
    }
    await traffic.finish();
    await query(stage, 'DELETE FROM cofferdam.schedules');
    const unended = `SELECT 1 FROM cofferdam.tasks WHERE ended_at IS NULL LIMIT 1`;
    await until('all tasks to end', async () => (await query(stage, unended)).length === 0);

    const verification = await until('the log to be verified', () =>
      first.json('/api/v1/audit/verify', {}, 60_000),
    );
    const verdicts = await judge(stage, traffic, [...findings, { verification }]);
    keepLogs = isGuarded && verdicts.some(({ breaches }) => breaches.length > 0);
    return verdicts;
  } finally {
    await traffic?.stop();
    await stage.strike({ keepLogs });
    if (keepLogs) say(`The replicas' logs are in ${stage.folder}.`);
    if (!isGuarded) rmSync(root, { recursive: true });
  }
}
