// These benchmarks compare handler tasks with BullMQ and graphile-worker.
import { setTimeout as sleep } from 'node:timers/promises';
import { figure, interleave, mapValues, p99, report, timed } from './compare.js';
import { cpuMsOf, inProcess, withServers } from './programs.js';
import { QUEUES } from './queues.js';

export const COUNT = 30_000;
const pick = (samples, name) => mapValues(samples, (rounds) => rounds.map((round) => round[name]));

const PEERS = {
  'Cofferdam, Postgres': ['BullMQ', 'graphile-worker'],
  'Cofferdam, Postgres and Redis': ['Cofferdam, Postgres'],
};
const peersOf = (name) => PEERS[name] ?? ['BullMQ'];

export async function fillAndDrain(name, options) {
  const queue = await inProcess(name, options);
  const rates = { submit: await queue.ask('fill', COUNT), drain: await queue.ask('drain', COUNT) };
  await queue.close();
  return rates;
}

export const throughput = () =>
  withServers(async (urls) => {
    const jobs = Object.fromEntries(
      Object.keys(QUEUES).map((name) => [name, () => fillAndDrain(name, urls)]),
    );
    const samples = await interleave(5, jobs);
    report('30,000 no-op tasks, submitted 1,000 at a time', '/s', pick(samples, 'submit'), peersOf);
    report('The same, drained 100 at once', '/s', pick(samples, 'drain'), peersOf);
  });

export const latency = () =>
  withServers(async (urls) => {
    const queues = {};
    for (const name of Object.keys(QUEUES)) queues[name] = await inProcess(name, urls);
    const samples = await interleave(
      300,
      mapValues(queues, (queue) => () => queue.ask('latency')),
      100,
    );
    report('Submit to handler start, idle', 'ms', pick(samples, 'total'), peersOf);
    const pickups = pick(samples, 'pickup');
    const starts = pick(samples, 'start');
    for (const name of Object.keys(queues).filter((name) => name.startsWith('Cofferdam')))
      console.log(
        `  ${name}: p99 pickup ${p99(pickups[name])} ms, and start ${p99(starts[name])} ms after it`,
      );
    await Promise.all(Object.values(queues).map((queue) => queue.close()));
  });

export const replicas = () =>
  withServers(async ({ postgres }, server) => {
    let schemas = 0;
    async function drainWith(count) {
      const options = { postgres, schema: `replicas_${schemas++}` };
      const all = await Promise.all(
        Array.from({ length: count }, () => inProcess('Cofferdam, Postgres', options)),
      );
      const used = async () => [
        cpuMsOf(server.pid()),
        (await Promise.all(all.map(({ ask }) => ask('cpuMs')))).reduce((a, b) => a + b),
      ];
      const before = await used();
      await all[0].ask('fill', COUNT);
      const ms = await timed(async () => {
        await Promise.all(all.map(({ ask }) => ask('work')));
        while (!(await all[0].ask('isDrained'))) await sleep(50);
      });
      const [database, own] = (await used()).map((cpuMs, index) => (1000 * (cpuMs - before[index])) / COUNT);
      await Promise.all(all.map(({ close }) => close()));
      return { rate: (1000 * COUNT) / ms, database, own };
    }
    const samples = await interleave(3, {
      '1 replica': () => drainWith(1),
      '2 replicas': () => drainWith(2),
      '3 replicas': () => drainWith(3),
    });
    report('30,000 no-op tasks drained from one Postgres', '/s', pick(samples, 'rate'), '1 replica');
    report("Postgres's CPU time for each task, from its submit to its seal", 'µs', pick(samples, 'database'));
    report("The replicas' own", 'µs', pick(samples, 'own'));
  });

/**
 * Measures two ledgers in turns, one with ten times as many tasks as the other: first with the tasks queued, and
 * then with them finished.
 */
export const growth = (name = 'Cofferdam, SQLite') =>
  withServers(async ({ postgres }) => {
    const STEP = 5000;
    const ROUNDS = 7;
    const ledgers = {};
    for (const size of [100_000, 1_000_000])
      ledgers[figure(size)] = { size, ...(await inProcess(name, { postgres })) };
    const each = (job) => mapValues(ledgers, (ledger) => () => job(ledger));

    async function measure(state) {
      const drain = async ({ ask }) => {
        await ask('fill', STEP);
        return { rate: await ask('drain', STEP), memory: await ask('residentMb') };
      };
      const drains = await interleave(ROUNDS, each(drain), 1);
      report(`${name}: drain rate, with this many ${state}`, '/s', pick(drains, 'rate'), '100,000');
      report('Resident memory', 'MB', pick(drains, 'memory'), '100,000');
      for (const query of [{}, { state }, { state: 'dead' }]) {
        const list = ({ ask }) => ask('list', query);
        const lists = await interleave(1000, each(list), 100);
        report(`A list of ${query.state ?? 'all'} tasks`, 'ms', lists, '100,000');
      }
    }

    await interleave(
      1,
      each(({ ask, size }) => ask('fill', size)),
    );
    await measure('queued');
    await interleave(
      1,
      each(({ ask, size }) => ask('drain', size - 2000)),
    );
    await measure('completed');
    await Promise.all(Object.values(ledgers).map(({ close }) => close()));
  });

export const growthOnPostgres = () => growth('Cofferdam, Postgres');
