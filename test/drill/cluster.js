// Postgres, Redis and three replicas, each of which reaches both servers through relays of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { freePort, startPostgres, startRedis } from '../support/servers.js';
import { startRelay } from '../support/tcp-relay.js';

const API_KEY = 'the-key-of-the-drill';
const HANDLERS = fileURLToPath(new URL('handlers.js', import.meta.url));
const WAIT_TIMEOUT_MS = 120_000;

/** Calls `check` until it returns a truthy value, and returns that value. An error counts as "not yet". */
export async function until(what, check) {
  let cause;
  for (const deadline = Date.now() + WAIT_TIMEOUT_MS; Date.now() < deadline; await sleep(50)) {
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Waited in vain for ${what}.`, { cause });
}

async function createReplica(name, { bin, folder, effects, postgres, redis, settings }) {
  const port = await freePort();
  const relays = [await startRelay(postgres.url), await startRelay(redis.url)];
  const log = openSync(join(folder, `${name}.log`), 'a');
  const env = {
    PATH: process.env.PATH,
    PORT: port,
    DATABASE_URL: relays[0].url,
    REDIS_URL: relays[1].url,
    COFFERDAM_API_KEY: API_KEY,
    COFFERDAM_SECRET: API_KEY,
    COFFERDAM_DATA_DIR: join(folder, name),
    DRILL_EFFECTS: effects,
    ...settings,
  };
  let child;
  let exited;

  async function request(path, body, ms = 3000) {
    const reply = await fetch(`http://127.0.0.1:${port}${path}`, {
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
      headers: { authorization: `Bearer ${API_KEY}` },
      signal: AbortSignal.timeout(ms),
    });
    const text = await reply.text();
    if (!reply.ok) throw new Error(`${name} answered ${text}`);
    return text;
  }

  const replica = {
    name,
    relays,
    request,
    json: (...args) => request(...args).then(JSON.parse),
    async start() {
      child = spawn(process.execPath, [bin, 'serve', '--handlers', HANDLERS], {
        env,
        stdio: ['ignore', log, log],
      });
      replica.pid = child.pid;
      exited = once(child, 'exit');
      await until(`${name} to be ready`, () => request('/ready'));
    },
    signal: (signal) => child.kill(signal),
    async kill() {
      child.kill('SIGKILL');
      await exited;
    },
  };
  return replica;
}

export async function createCluster(bin, settings) {
  const folder = mkdtempSync(join(tmpdir(), 'cofferdam-drill-'));
  const effects = join(folder, 'effects');
  mkdirSync(effects);
  const [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
  const shared = { bin, folder, effects, postgres, redis, settings };
  const replicas = await Promise.all(['a', 'b', 'c'].map((name) => createReplica(name, shared)));
  return {
    ...shared,
    replicas,
    start: () => Promise.all(replicas.map((replica) => replica.start())),
    readEffects: () =>
      readdirSync(effects)
        .filter((file) => file.endsWith('.jsonl'))
        .flatMap((file) => readFileSync(join(effects, file), 'utf8').split('\n').slice(0, -1))
        .map((line) => JSON.parse(line)),
    async tearDown({ keepLogs }) {
      await Promise.all(replicas.map((replica) => replica.kill()));
      for (const relay of replicas.flatMap(({ relays }) => relays)) relay.close();
      await Promise.all([postgres.remove(), redis.remove()]);
      if (!keepLogs) rmSync(folder, { recursive: true, force: true });
    },
  };
}
