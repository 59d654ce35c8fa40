// This starts and measures the processes that the benchmarks need.
import assert from 'node:assert/strict';
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { startPostgres, startRedis } from '../test/support/servers.js';

export const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
export const BIN = pathOf('../dist/cofferdam.js');
export const KEY = 'the-key-of-the-benchmark';

export const newFolder = () => mkdtempSync(join(tmpdir(), 'data-'));

export async function execute(program, args, options = {}) {
  const child = spawn(program, args, {
    stdio: ['ignore', 'pipe', 'inherit'],
    env: { PATH: process.env.PATH },
    ...options,
  });
  child.stdout.resume();
  assert.equal((await once(child, 'close'))[0], 0);
}

export async function serve(settings = {}, args = []) {
  const env = {
    PATH: process.env.PATH,
    COFFERDAM_DATA_DIR: newFolder(),
    COFFERDAM_API_KEY: KEY,
    ...settings,
  };
  const child = spawn(process.execPath, [BIN, 'serve', '--port', '0', ...args], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const url = await new Promise((resolve, reject) => {
    exited.then(() => reject(new Error('The server did not start.')));
    createInterface(child.stdout).on(
      'line',
      (line) => line.includes('"msg":"ready"') && resolve(JSON.parse(line).url),
    );
  });
  async function call(path, body) {
    const outgoing = request(url + path, {
      method: body ? 'POST' : 'GET',
      headers: { authorization: `Bearer ${KEY}` },
    });
    const [reply] = await once(outgoing.end(body && JSON.stringify(body)), 'response');
    const answer = await json(reply);
    assert(reply.statusCode < 300, answer.detail);
    return answer;
  }
  const run = async (spec) => assert.equal((await call('/api/v1/tasks?wait=120s', spec)).state, 'completed');
  return { url, pid: child.pid, call, run, stop: () => child.kill() && exited };
}

/**
 * Starts a queue in a process of its own, so that another queue's garbage or compiled code cannot affect it. See
 * `in-process.js`.
 */
export async function inProcess(name, options) {
  const child = fork(pathOf('in-process.js'));
  const exited = once(child, 'exit');
  const ask = (step, ...args) => {
    child.send([step, ...args]);
    const failed = exited.then(([code]) => assert.equal(code, 0));
    return Promise.race([once(child, 'message').then(([answer]) => answer), failed]);
  };
  await ask('open', name, options);
  return { ask, close: () => ask('close').then(() => exited) };
}

let schemas = 0;

/** Each gives the settings of a server with a new ledger. */
export const LEDGERS = {
  SQLite: () => ({}),
  Postgres: ({ postgres }) => ({
    DATABASE_URL: postgres,
    COFFERDAM_DATABASE_SCHEMA: `bench_${schemas++}`,
    COFFERDAM_SECRET: 'the-secret-of-the-benchmark',
  }),
};

export async function withServers(use) {
  const durable = ['--appendonly', 'yes', '--appendfsync', 'always'];
  const servers = await Promise.all([
    startPostgres({ shared_buffers: '512MB' }),
    startRedis(),
    startRedis({ flags: durable }),
  ]);
  const [postgres, redis, durableRedis] = servers.map(({ url }) => url);
  try {
    await use({ postgres, redis, durableRedis }, servers[0]);
  } finally {
    await Promise.all(servers.map((server) => server.remove()));
  }
}

/** Gives the CPU time of a process and of its children, both living and dead. */
export function cpuMsOf(pid) {
  try {
    const ticks = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 15);
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
    return [...ticks.map((count) => 10 * count), ...children.map(cpuMsOf)].reduce((a, b) => a + b);
  } catch {
    return 0;
  }
}

export const residentMbOf = (pid) =>
  /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024;
