// These benchmarks have no peer. They measure limits that must hold in any case.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createControlPlane } from '../dist/index.js';
import { Breaker } from '../dist/resilience.js';
import { compare, figure, interleave, report, timed } from './compare.js';
import { fillAndDrain } from './jobs.js';
import { cpuMsOf, newFolder, pathOf, residentMbOf, serve } from './programs.js';
import { until } from './queues.js';

const IDLE_MS = 30_000;

async function overHttp() {
  const server = await serve({ COFFERDAM_RATE_LIMIT: '100000' }, ['--handlers', pathOf('handlers.js')]);
  async function rate() {
    const ms = await timed(async () => {
      const client = async () => {
        for (let i = 0; i < 100; i++) await server.call('/api/v1/tasks', { type: 'job', payload: i });
      };
      await Promise.all(Array.from({ length: 50 }, client));
      for (const state of ['queued', 'running'])
        await until(
          async () => (await server.call(`/api/v1/tasks?limit=1&state=${state}`)).items.length === 0,
        );
    });
    return 5_000_000 / ms;
  }
  report(
    'Tasks over HTTP, one request each from 50 clients, to their results',
    '/s',
    await interleave(5, { Cofferdam: rate }, 1),
  );
  await compare('GET /health', 500, { Cofferdam: () => server.call('/health') });
  await server.stop();
}

async function inProcess() {
  const plane = await createControlPlane({ dataDir: newFolder() });
  let returnedAt = 0;
  let onLatency = () => {};
  plane.register('job', () => {
    returnedAt = performance.now();
  });
  plane.on('task.completed', () => onLatency(performance.now() - returnedAt));
  const event = () =>
    new Promise((resolve) => {
      onLatency = resolve;
      plane.submit({ type: 'job' });
    });
  report(
    "From a handler's return, through the commit, to a subscriber",
    'ms',
    await interleave(500, { Cofferdam: event }, 50),
  );
  await plane.close();

  const breaker = new Breaker({ threshold: 1 });
  const fail = () => breaker.run(() => Promise.reject(new Error('down'))).catch(() => {});
  await compare("An open breaker's refusal", 1000, { Cofferdam: fail });
}

async function idle() {
  const server = await serve();
  const node = spawn(process.execPath, ['-e', 'setInterval(() => {}, 1e6)'], { env: {} });
  await sleep(IDLE_MS);
  const before = cpuMsOf(server.pid);
  await sleep(IDLE_MS);
  const share = (cpuMsOf(server.pid) - before) / IDLE_MS;
  const own = residentMbOf(server.pid);
  const bare = residentMbOf(node.pid);
  console.log(
    `\nAn idle server: ${figure(own)} MB beside ${figure(bare)} MB of bare Node, and ${figure(100 * share)}% of a core`,
  );
  node.kill();
  await server.stop();
}

async function hungSink() {
  const sockets = [];
  const silent = createServer((socket) => sockets.push(socket.on('error', () => {}))).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  const drain = async (settings) => (await fillAndDrain('Cofferdam, SQLite', { settings })).drain;
  const hung = { clickhouse: { url: `http://127.0.0.1:${silent.address().port}` } };
  const samples = await interleave(5, {
    'no sink': () => drain({}),
    'a sink that never answers': () => drain(hung),
  });
  report('30,000 no-op tasks drained', '/s', samples, 'no sink');
  for (const socket of sockets) socket.destroy();
  silent.close();
}

export async function floors() {
  for (const floor of [overHttp, inProcess, idle, hungSink]) await floor();
}
