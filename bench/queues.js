// This gives every job queue the same interface. Each is set up as its own manual advises for speed with
// durability.
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { newFolder } from './programs.js';

const SLOTS = 100;
const unique = () => `bench_${randomBytes(6).toString('hex')}`;

export async function until(isDone, pauseMs = 2) {
  while (!(await isDone())) await sleep(pauseMs);
}

async function cofferdam({ postgres, redis, schema = unique(), settings }) {
  const { createControlPlane } = await import('../dist/index.js');
  const dataDir = newFolder();
  const plane = await createControlPlane({
    dataDir,
    database: { url: postgres, schema },
    redis: { url: redis },
    secret: 'the-secret-of-the-benchmark',
    maxQueued: 10_000_000,
    ...settings,
  });
  let handle;
  plane.register('job', (payload) => handle(payload), { slots: 0 });

  /** Waits until the audit log is sealed. Sealing is part of the work, so every figure includes it. */
  async function sealed() {
    let last;
    await until(async () => {
      const before = last;
      last = (await plane.auditLog.status()).checkpoint?.last;
      return last === before;
    });
  }
  const hasNone = async (state) => (await plane.list({ state, limit: 1 })).items.length === 0;
  return {
    plane,
    submit: (payload) => plane.submit({ type: 'job', payload }),
    submitAll: (payloads) => plane.submitAll(payloads.map((payload) => ({ type: 'job', payload }))),
    submitted: sealed,
    work(handler) {
      handle = handler;
      return plane.workers.resize('job', { slots: SLOTS });
    },
    pause: () => plane.workers.resize('job', { slots: 0 }),
    recorded: () => until(() => hasNone('running')).then(sealed),
    isDrained: async () =>
      (await hasNone('queued')) && (await hasNone('running')) && sealed().then(() => true),
    close: () => plane.close().then(() => rmSync(dataDir, { recursive: true })),
  };
}

async function bullmq({ redis }) {
  const [{ Queue, Worker }, { Redis }] = await Promise.all([import('bullmq'), import('ioredis')]);
  const name = unique();
  const connection = new Redis(redis, { maxRetriesPerRequest: null });
  const queue = new Queue(name, { connection });
  await queue.waitUntilReady();
  let worker;
  return {
    submit: (data) => queue.add('job', data),
    submitAll: (all) => queue.addBulk(all.map((data) => ({ name: 'job', data }))),
    work(handler) {
      worker = new Worker(name, async ({ data }) => handler(data), { connection, concurrency: SLOTS });
      return worker.waitUntilReady();
    },
    recorded: () => until(async () => (await queue.getActiveCount()) === 0),
    async close() {
      await worker?.close();
      await queue.obliterate({ force: true });
      await queue.close();
      connection.disconnect();
    },
  };
}

async function graphile({ postgres }) {
  const { Logger, makeWorkerUtils, run } = await import('graphile-worker');
  const schema = unique();
  const shared = { connectionString: postgres, schema, logger: new Logger(() => () => {}) };
  const utils = await makeWorkerUtils(shared);
  await utils.migrate();
  let runner;
  return {
    submit: (payload) => utils.addJob('job', payload),
    submitAll: (payloads) => utils.addJobs(payloads.map((payload) => ({ identifier: 'job', payload }))),
    async work(job) {
      const worker = { localQueue: { size: SLOTS + 1 }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
      runner = await run({
        ...shared,
        concurrency: SLOTS,
        noHandleSignals: true,
        taskList: { job },
        preset: { worker },
      });
    },
    recorded: () =>
      until(
        async () =>
          (await utils.withPgClient((client) => client.query(`SELECT 1 FROM ${schema}.jobs LIMIT 1`)))
            .rowCount === 0,
      ),
    async close() {
      await runner?.stop();
      await utils.release();
    },
  };
}

export const QUEUES = {
  'Cofferdam, SQLite': ({ settings }) => cofferdam({ settings }),
  'Cofferdam, Postgres': ({ postgres, schema }) => cofferdam({ postgres, schema }),
  'Cofferdam, Postgres and Redis': ({ postgres, redis }) => cofferdam({ postgres, redis }),
  BullMQ: ({ durableRedis }) => bullmq({ redis: durableRedis }),
  'graphile-worker': graphile,
};
