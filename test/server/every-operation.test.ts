/** Walks the table of operations with every kind of key, over HTTP and in the library. */
import { execFile } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { methodAt } from '../../src/api/operation.ts';
import { OPERATIONS } from '../../src/api/operations/index.ts';
import { SANDBOX_OPERATIONS } from '../../src/api/operations/sandboxes.ts';
import { CALLS } from '../../src/api/sandbox-calls.ts';
import { Client } from '../../src/client/client.ts';
import { ledgerPath } from '../../src/settings/data-dir.ts';
import { assemble } from '../../src/wiring/system.ts';
import { serve } from '../support/server.ts';
import { DATABASES, sqlRunnerFor } from '../support/stores.ts';

const WAIT = { wait: '50s' };
const YEARLY = '0 0 1 1 *';
const RECEIVER = 'https://receiver.example/hook';

const KEYS = {
  stranger: { tenant: 'other', types: ['*'] },
  restricted: { types: ['untrusted'] },
  restrictedAdmin: { types: ['untrusted'], admin: true },
  owner: { types: ['job', 'trusted', 'sandbox', 'webhook'] },
};

/** Each list holds the outcome that each kind of key should get, in the order of KEYS. */
const ANY_KEY = ['ok', 'ok', 'ok', 'ok'];
const ADMIN = ['forbidden', 'forbidden', 'ok', 'forbidden'];
const SAME_TENANT = ['not_found', 'ok', 'ok', 'ok'];
const SAME_TYPE = ['not_found', 'forbidden', 'forbidden', 'ok'];
const HAS_TYPE = ['ok', 'forbidden', 'forbidden', 'ok'];

const submitFailingTask = async (admin) =>
  (await admin.submit({ type: 'trusted', cmd: 'echo secret | tee f; exit 1', outputs: ['f'] }, WAIT)).id;
const submitDelayedTask = async (admin) => (await admin.submit({ type: 'job', delay: '1h' })).id;
const schedule = (id, type) => ({ id, cron: YEARLY, task: { type, ...(type !== 'job' && { cmd: 'true' }) } });
const createSchedule = async (admin) => (await admin.schedules.set(schedule('s', 'job'))).id;

/** Each operation has its expected outcomes, and may have a function that uses an admin to prepare its arguments. */
const CASES = {
  submit: [HAS_TYPE, () => [{ type: 'job', delay: '1h' }]],
  list: [ANY_KEY],
  get: [SAME_TENANT, async (admin) => [await submitDelayedTask(admin)]],
  logs: [SAME_TYPE, async (admin) => [await submitFailingTask(admin)]],
  file: [SAME_TYPE, async (admin) => [await submitFailingTask(admin), 'f']],
  cancel: [SAME_TYPE, async (admin) => [await submitDelayedTask(admin)]],
  retry: [SAME_TYPE, async (admin) => [await submitFailingTask(admin)]],
  heartbeat: [SAME_TYPE, async (admin) => [await submitDelayedTask(admin)]],
  'deadLetters.retry': [ANY_KEY],
  'deadLetters.purge': [ANY_KEY],
  'schedules.set': [HAS_TYPE, () => [schedule('own', 'job')]],
  'schedules.list': [ANY_KEY],
  'schedules.delete': [SAME_TYPE, async (admin) => [await createSchedule(admin)]],
  events: [ANY_KEY, () => [{ signal: AbortSignal.timeout(2000) }]],
  webhookSecret: [ANY_KEY],
  'webhookSecrets.rotate': [HAS_TYPE],
  'webhookSecrets.delete': [
    SAME_TYPE,
    (admin) => admin.webhookSecrets.rotate({ url: RECEIVER }).then(() => [{ url: RECEIVER }]),
  ],
  audit: [ANY_KEY],
  'auditLog.export': [ANY_KEY],
  'auditLog.status': [ADMIN],
  'auditLog.verify': [ADMIN],
  usage: [ANY_KEY],
  activity: [ANY_KEY],
  alerts: [ANY_KEY],
  whoami: [ANY_KEY],
  'keys.create': [ADMIN],
  'keys.list': [ADMIN],
  'keys.revoke': [ADMIN, async (admin) => [(await admin.keys.create()).id]],
  'quotas.list': [ADMIN],
  'quotas.set': [ADMIN, () => [{ tenant: 'third', concurrency: 1 }]],
  'queues.list': [ADMIN],
  'queues.pause': [ADMIN, () => ['idle']],
  'queues.resume': [ADMIN, () => ['idle']],
  'workers.list': [ADMIN],
  'workers.resize': [ADMIN, () => ['job', { slots: 3 }]],
  'breakers.list': [ADMIN],
  'breakers.reset': [ADMIN, () => ['service:mail']],
};

async function outcomeOf(call) {
  try {
    const result = call();
    await (result[Symbol.asyncIterator] ? buffer(result) : result);
    return 'ok';
  } catch (error) {
    return error.code;
  }
}

/** Moves the end of each key's life into the past, so that the test need not race a short one. */
async function expireKeys({ database, dataDir }) {
  const sql = 'UPDATE keys SET expires_at = 1 WHERE expires_at IS NOT NULL';
  if (database.url) return (await sqlRunnerFor(database))(sql);
  return promisify(execFile)('sqlite3', ['-cmd', '.timeout 30000', ledgerPath(dataDir), sql]);
}

function job(payload, { progress }) {
  progress('secret');
  if (payload?.fails) throw new Error('failed', { cause: 'secret' });
  return 'secret';
}

test('every operation has a case here', () => {
  expect(Object.keys(CASES).sort()).toEqual(Object.keys(OPERATIONS).sort());
});

describe.each(DATABASES)('on %s', (_, newLedger) => {
  async function serveWithKeys() {
    const served = await serve(
      { ...newLedger(), retryDelay: '1ms', egress: { internal: ['127.0.0.1:9'] } },
      (plane) => {
        plane.register('job', job, { service: 'mail' });
        plane.register('other-job', job);
      },
    );
    const keys = await Promise.all(Object.values(KEYS).map((spec) => served.client.keys.create(spec)));
    const clients = keys.map(({ token }) => new Client({ url: served.url, apiKey: token }));
    const [stranger, restricted, , owner] = clients;
    return { ...served, admin: served.client, keys, clients, stranger, restricted, owner };
  }

  test('each key gets what it has the right to, through the routes and through the library', async () => {
    const { admin, keys, clients, config } = await serveWithKeys();
    const library = await assemble(config);
    onTestFinished(() => library.close());
    for (const [way, apis] of Object.entries({
      routes: clients,
      library: keys.map((key) => library.api(key)),
    })) {
      for (const [name, [expected, prepare = () => []]] of Object.entries(CASES)) {
        const args = await prepare(admin);
        const outcomes = [];
        for (const api of apis) outcomes.push(await outcomeOf(() => methodAt(api, name).apply(api, args)));
        expect.soft(outcomes, `${name} through the ${way}`).toEqual(expected);
      }
    }
  });

  test("a sandbox is closed to a key without its type, also through E2B's protocol", async () => {
    const { admin, http, keys } = await serveWithKeys();
    const { id } = await admin.sandboxes.create();
    const statusFor = async (key, method, path, options = {}) => {
      const { status, body } = await http(method, path, { key: key.token, ...options });
      await body?.cancel();
      return status;
    };
    const [stranger, restricted] = keys;
    const routes = [
      ...Object.values(CALLS).map(({ method, path }) => `${method} /sandboxes/:id${path}`),
      ...[SANDBOX_OPERATIONS.renew, SANDBOX_OPERATIONS.remove].map(({ route }) => route),
      'POST /tasks/:id/cancel',
      'POST /tasks/:id/heartbeat',
    ];
    for (const route of routes) {
      const [method, path] = route.replace(':id', id).replace(':pid', '1').split(' ');
      const statuses = [
        await statusFor(stranger, method, `/api/v1${path}`),
        await statusFor(restricted, method, `/api/v1${path}`),
      ];
      expect.soft(statuses, route).toEqual([404, 403]);
    }

    const asE2b = (key) => ({ key: '', headers: { 'x-api-key': key.token } });
    for (const [method, path, body] of [
      ['DELETE', `/sandboxes/${id}`],
      ['POST', `/sandboxes/${id}/timeout`, { timeout: 1 }],
    ]) {
      expect(await statusFor(stranger, method, path, { ...asE2b(stranger), body })).toBe(404);
      expect(await statusFor(restricted, method, path, { ...asE2b(restricted), body })).toBe(403);
    }
    expect(
      await statusFor(restricted, 'POST', '/sandboxes', {
        ...asE2b(restricted),
        body: { templateID: 'base' },
      }),
    ).toBe(403);
    expect((await admin.get(id)).state).toBe('running');
  });

  test('a key cannot run a trusted task again, and its try is audited', async () => {
    const { admin, restricted, keys } = await serveWithKeys();
    const id = await submitFailingTask(admin);
    expect(await outcomeOf(() => restricted.retry(id))).toBe('forbidden');
    expect(await admin.get(id)).toMatchObject({ state: 'failed', attempt: 1 });
    expect((await admin.audit({ task: id, action: 'retry' })).items).toMatchObject([
      { status: 'refused', actor: keys[1].id },
    ]);
  });

  test("a task's input and output are withheld from a key without its type, in records and in events", async () => {
    const { admin, restricted, owner } = await serveWithKeys();
    const signal = AbortSignal.timeout(50_000);
    const events = await restricted.events({
      events: ['task.retrying', 'task.completed', 'task.failed'],
      signal,
    });
    await admin.submit({ id: 'good', type: 'job', payload: { word: 'secret' } }, WAIT);
    await admin.submit({ id: 'bad', type: 'job', payload: { fails: 'secret' }, maxRetries: 1 }, WAIT);

    const seen = [await restricted.get('good'), await restricted.list(), await restricted.audit()];
    for await (const event of events) {
      seen.push(event);
      if (event.state === 'dead') break;
    }
    expect(seen).toHaveLength(6);
    expect(seen[0]).toMatchObject({ state: 'completed', withheld: true, result: { reason: 'returned' } });
    expect(JSON.stringify(seen)).not.toContain('secret');
    expect(await owner.get('good')).toMatchObject({
      payload: { word: 'secret' },
      progress: 'secret',
      result: { value: 'secret' },
    });
  });

  test("the webhook that reports a task's end belongs to the keys of that task's type", async () => {
    const { admin, restricted, tenant } = await serveWithKeys();
    const webhook = 'http://127.0.0.1:9/';
    await admin.queues.pause('default');
    for (const [client, spec] of [
      [restricted, { id: 'own', type: 'untrusted', cmd: 'true' }],
      [admin, { id: 'foreign', type: 'job' }],
    ]) {
      await client.submit({ ...spec, webhook });
      await client.cancel(spec.id);
    }
    const [foreign, own] = (await restricted.list({ type: 'webhook' })).items;
    expect(own).toMatchObject({ triggeredBy: { id: 'own' }, payload: { body: { id: 'own' } } });
    expect([foreign.withheld, foreign.payload]).toEqual([true, undefined]);
    expect((await restricted.cancel(own.id)).state).toBe('cancelled');
    const webhooksOnly = await tenant('default', { types: ['webhook'] });
    for (const client of [restricted, webhooksOnly])
      expect(await outcomeOf(() => client.cancel(foreign.id))).toBe('forbidden');
  });

  test('dead letters, their children, schedules and parents are closed to a key without their type', async () => {
    const { admin, stranger, restricted, tenant } = await serveWithKeys();
    const failsForGood = { payload: { fails: true }, maxRetries: 0 };
    await admin.submitAll(
      [
        { id: 'parent', type: 'other-job', ...failsForGood },
        { id: 'child', type: 'job', after: ['parent'] },
      ],
      WAIT,
    );
    for (const action of ['retry', 'purge']) {
      expect(await restricted.deadLetters[action]()).toEqual({ count: 0, skipped: 1 });
      expect(await stranger.deadLetters[action]()).toEqual({ count: 0 });
    }
    await admin.queues.pause('default');
    const parentOnly = await tenant('default', { types: ['other-job'] });
    expect(await parentOnly.deadLetters.retry()).toEqual({ count: 1, skipped: 1 });
    expect((await admin.get('child')).state).toBe('cancelled');

    await createSchedule(admin);
    expect(await outcomeOf(() => restricted.schedules.set(schedule('s', 'untrusted')))).toBe('forbidden');
    expect((await admin.schedules.list()).items).toMatchObject([{ id: 's', type: 'job' }]);
    await expect(stranger.submit({ type: 'job', after: ['parent'] })).rejects.toThrow(
      /there is no task "parent"/,
    );
  });

  test.each(['revoked', 'expired'])(
    'every stream of a key that has been %s ends, on any replica',
    async (how) => {
      const { admin, config } = await serveWithKeys();
      const other = await serve({
        dataDir: config.dataDir,
        database: { url: config.database.url, schema: config.database.schema },
        secret: config.secret,
        role: 'api',
      });
      const sandbox = await admin.sandboxes.create();
      const { id } = await admin.submit({ type: 'trusted', cmd: 'sleep 600' });
      const key = await admin.keys.create({ types: ['*'], expiresIn: '1h' });
      const open = (method, path, body) => other.http(method, `/api/v1${path}`, { key: key.token, body });
      const streams = await Promise.all([
        open('GET', '/events'),
        open('GET', `/tasks/${id}/logs?follow`),
        open('POST', `/sandboxes/${sandbox.id}/commands`, { cmd: 'sleep 600' }),
      ]);
      const waiting = open('GET', `/tasks/${id}?wait=10m`).then(
        ({ status }) => status,
        () => 401,
      );
      const bystander = await other.client.events({ id: 'later' });
      expect(streams.map(({ status }) => status)).toEqual([200, 200, 200]);

      await (how === 'revoked' ? admin.keys.revoke(key.id) : expireKeys(config));
      await Promise.all(streams.map((stream) => expect(stream.text()).rejects.toThrow()));
      expect(await waiting).toBe(401);
      await other.client.submit({ id: 'later', type: 'job', delay: '1h' });
      const { value } = await bystander[Symbol.asyncIterator]().next();
      expect(value).toMatchObject({ event: 'task.received' });
    },
  );
});
