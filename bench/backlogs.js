// These benchmarks measure how the shape of a backlog changes what a task costs, and what it costs other tenants.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '../dist/index.js';
import { interleave, mapValues, median, report, timed } from './compare.js';
import { cpuMsOf, KEY, LEDGERS, pathOf, serve, withServers } from './programs.js';

const TASKS = 10_000;
/** Each shape spreads its tasks over this many queues, priorities, tenants or destinations. */
const WIDTH = 1000;
const ROUNDS = 3;

const tasksLike = (specOf) => Array.from({ length: TASKS }, (_, index) => specOf(index % WIDTH));

async function submitAll(client, specs) {
  for (let at = 0; at < specs.length; at += 1000) await client.submitAll(specs.slice(at, at + 1000));
}

/** Each shape fills the queue of a server whose pools are closed. */
const HANDLER_SHAPES = {
  plain: ({ admin }) =>
    submitAll(
      admin,
      tasksLike(() => ({ type: 'job' })),
    ),
  '1,000 queues': ({ admin }) =>
    submitAll(
      admin,
      tasksLike((n) => ({ type: 'job', queue: `q${n}` })),
    ),
  '1,000 priorities': ({ admin }) =>
    submitAll(
      admin,
      tasksLike((n) => ({ type: 'job', priority: n })),
    ),
  async '1,000 tenants under a quota'({ admin, clientOf }) {
    await admin.quotas.set({ tenant: '*', concurrency: 10 });
    const specs = Array(TASKS / WIDTH).fill({ type: 'job' });
    await Promise.all(
      Array.from({ length: WIDTH }, async (_, n) => (await clientOf(`t${n}`)).submitAll(specs)),
    );
  },
};

/** A destination is a host and a port, so each of these receivers on loopback is one. */
async function startReceivers() {
  const answer = (request, response) => request.resume().on('end', () => response.end());
  const receivers = Array.from({ length: WIDTH }, () => createServer(answer).listen(0, '127.0.0.1'));
  await Promise.all(receivers.map((receiver) => once(receiver, 'listening')));
  return receivers;
}

function webhookShapes(receivers) {
  const callTo = (n) => ({
    type: 'webhook',
    payload: { url: `http://127.0.0.1:${receivers[n].address().port}/` },
  });
  return {
    'one destination': ({ admin }) =>
      submitAll(
        admin,
        tasksLike(() => callTo(0)),
      ),
    '1,000 destinations': ({ admin }) => submitAll(admin, tasksLike(callTo)),
  };
}

/** Fills a new ledger and drains it, while another tenant submits one task after another. */
async function drain(type, fill, { settings, databaseCpuMs }) {
  const server = await serve(
    { COFFERDAM_EGRESS_INTERNAL: '127.0.0.1', COFFERDAM_RATE_LIMIT: '100000', ...settings() },
    ['--handlers', pathOf('handlers.js')],
  );
  const admin = new Client({ url: server.url, apiKey: KEY });
  async function clientOf(tenant) {
    const { token } = await admin.keys.create({ tenant, types: ['job'] });
    return new Client({ url: server.url, apiKey: token });
  }
  const neighbour = await clientOf('neighbour');
  await admin.workers.resize(type, { slots: 0 });
  await fill({ admin, clientOf });
  await admin.auditLog.status();

  const cpuMs = () => cpuMsOf(server.pid) + databaseCpuMs();
  const before = cpuMs();
  const latencies = [];
  await admin.workers.resize(type, { slots: 100 });
  do {
    latencies.push(await timed(() => neighbour.submit({ type: 'job' }, { wait: '5m' })));
    await sleep(100);
  } while ((await admin.queues.list()).items.length > 0);
  await admin.auditLog.status();
  const cpu = (1000 * (cpuMs() - before)) / TASKS;
  await server.stop();
  return { cpu, latency: median(latencies) };
}

/** Submits one call to each of many hosts. The pool is closed, so none of them is ever called. */
async function broadcast(settings) {
  const server = await serve({
    COFFERDAM_WEBHOOK_POOL_SIZE: '0',
    COFFERDAM_RATE_LIMIT: '100000',
    ...settings,
  });
  const admin = new Client({ url: server.url, apiKey: KEY });
  const calls = Array.from({ length: 20_000 }, (_, n) => ({
    type: 'webhook',
    payload: { url: `https://host${n}.test/` },
    delay: '1d',
  }));
  const ms = await timed(() => submitAll(admin, calls));
  assert.equal((await admin.queues.list()).items[0].depth, calls.length);
  await server.stop();
  return ms;
}

async function compareShapes(title, type, shapes, ledger) {
  const samples = await interleave(
    ROUNDS,
    mapValues(shapes, (fill) => () => drain(type, fill, ledger)),
  );
  const pick = (name) => mapValues(samples, (rounds) => rounds.map((round) => round[name]));
  const [plain] = Object.keys(shapes);
  report(`${title}: CPU time to drain each of 10,000 tasks`, 'µs', pick('cpu'), plain);
  report("Another tenant's task meanwhile, submit to result", 'ms', pick('latency'), plain);
}

export const backlogs = () =>
  withServers(async (urls, database) => {
    const receivers = await startReceivers();
    for (const [name, settingsFor] of Object.entries(LEDGERS)) {
      const ledger = {
        settings: () => settingsFor(urls),
        databaseCpuMs: () => cpuMsOf(database.pid()) * Number(name === 'Postgres'),
      };
      const broadcasts = await interleave(1, { [name]: () => broadcast(settingsFor(urls)) });
      report('A broadcast to 20,000 webhook destinations is accepted', 'ms', broadcasts);
      await compareShapes(`${name}, handlers`, 'job', HANDLER_SHAPES, ledger);
      await compareShapes(`${name}, webhooks`, 'webhook', webhookShapes(receivers), ledger);
    }
    for (const receiver of receivers) receiver.close().closeAllConnections();
  });
