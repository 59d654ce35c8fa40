import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { describe, expect, onTestFinished, test } from 'vitest';
import { LOCAL } from '../../src/api/keys.ts';
import { startPlane } from '../support/plane.ts';
import { DATABASES } from '../support/stores.ts';

const WAIT = { wait: '50s' };

/** Starts a server that answers each call with the status that its path names. */
async function startReceiver() {
  const calls = [];
  const server = createServer(async (request, response) => {
    calls.push({ method: request.method, headers: request.headers, body: await text(request) });
    if (request.url === '/hang') return;
    const headers = { location: '/200', ...(request.url === '/429' && { 'retry-after': '600' }) };
    response.writeHead(Number(request.url.slice(1)), headers).end('thanks');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const address = `127.0.0.1:${server.address().port}`;
  return { calls, address, url: (path) => `http://${address}/${path}` };
}

async function setUp() {
  const hook = await startReceiver();
  const started = await startPlane({ egress: { internal: [hook.address] } });
  const call = (path, spec = {}) => ({ type: 'webhook', payload: { url: hook.url(path) }, ...spec });
  return { ...started, hook, call };
}

test('a call is signed as Standard Webhooks verifies it, is audited, and shows no header', async () => {
  const { plane, hook, run } = await setUp();
  const payload = {
    url: hook.url(200),
    method: 'PUT',
    headers: { Authorization: 'Bearer hunter2' },
    body: { price: '€1' },
  };
  const task = await run('webhook', { payload });
  expect(task.result).toMatchObject({ value: { status: 200, body: 'thanks' } });

  const [{ method, headers, body }] = hook.calls;
  expect([method, headers.authorization]).toEqual(['PUT', 'Bearer hunter2']);
  expect(new Webhook((await plane.webhookSecret()).secret).verify(body, headers)).toEqual(payload.body);
  const { items } = await plane.audit();
  expect(items).toContainEqual(expect.objectContaining({ action: 'connect', status: 'success' }));
  expect(JSON.stringify([task, items])).not.toContain('hunter2');
});

test('a task names a webhook for its end, however it ends', async () => {
  const { plane, hook, run } = await setUp();
  await run('trusted', { id: 'ran', cmd: 'exit 3', webhook: hook.url(204) });
  await plane.submit({ id: 'dropped', type: 'trusted', cmd: 'true', delay: '1h', webhook: hook.url(204) });
  await expect.poll(() => hook.calls).toHaveLength(1);
  await plane.cancel('dropped');
  await expect
    .poll(() => hook.calls.map(({ body }) => JSON.parse(body)))
    .toMatchObject([
      { id: 'ran', state: 'failed', result: { exitCode: 3 } },
      { id: 'dropped', state: 'cancelled' },
    ]);
});

test('only a failure that may be temporary is retried, and no redirect is followed', async () => {
  const { plane, hook, call, waitsFor } = await setUp();
  const once = { maxRetries: 1, timeout: '5s' };
  expect(
    await plane.submitAll(
      [call(404, once), call(302, once), call(503, once), call('hang', { maxRetries: 0, timeout: '50ms' })],
      WAIT,
    ),
  ).toMatchObject([
    { state: 'failed', attempt: 1, result: { value: { status: 404 } } },
    { state: 'failed', attempt: 1 },
    { state: 'dead', attempt: 2 },
    { state: 'dead', result: { reason: 'timeout' } },
  ]);
  expect(hook.calls.length).toBeLessThanOrEqual(5);
  await waitsFor((await plane.submit(call(429))).id, /its retry/);
});

test("a failing destination's breaker belongs to one tenant, and is no fault of the worker", async () => {
  const { plane, system, call, submitMany, waitsFor } = await setUp();
  await submitMany(5, call(500, { maxRetries: 0 }), WAIT);
  const held = await plane.submit(call(200));
  const other = system.api({ ...LOCAL, tenant: 'other' });
  expect((await other.submit(call(200), WAIT)).state).toBe('completed');
  await waitsFor(held.id, /breaker "webhook:default\/127/);
  expect((await plane.workers.list()).items[0].health.problems.join()).not.toMatch(/failure/);
  expect(await other.webhookSecret()).not.toEqual(await plane.webhookSecret());
});

test('the egress policy holds, and bad headers are refused', async () => {
  const { plane, hook, run } = await setUp();
  const closed = await startReceiver();
  await expect(run('webhook', { payload: { url: closed.url(200) } })).rejects.toThrow(
    /^payload.url: .* is not public/,
  );
  await expect(run('trusted', { cmd: 'true', webhook: closed.url(200) })).rejects.toThrow(
    /^webhook: .* is not public/,
  );
  const byName = await run('webhook', {
    payload: { url: closed.url(200).replace('127.0.0.1', 'localhost') },
  });
  expect(byName).toMatchObject({
    state: 'failed',
    attempt: 1,
    result: { error: expect.stringContaining('not public') },
  });
  expect(closed.calls).toEqual([]);

  for (const headers of [{ a: 'x\r\nb: y' }, { Host: 'x' }, { 'webhook-signature': 'x' }]) {
    await expect(plane.submit({ type: 'webhook', payload: { url: hook.url(200), headers } })).rejects.toThrow(
      /^payload.headers/,
    );
  }
});

describe.each(DATABASES)('secrets, on %s', (_, newLedger) => {
  async function beginSigning() {
    const hook = await startReceiver();
    const { plane, run } = await startPlane({ ...newLedger(), egress: { internal: [hook.address] } });
    /** Makes a call, and returns which of the secrets verify it. */
    async function verifiedBy(path, secrets) {
      await run('webhook', { id: `v1.${hook.calls.length}`, payload: { url: hook.url(path), body: {} } });
      const { headers, body } = hook.calls.at(-1);
      expect(headers['webhook-id']).not.toContain('.');
      return secrets.map(({ secret }) => {
        try {
          return Boolean(new Webhook(secret).verify(body, headers));
        } catch {
          return false;
        }
      });
    }
    return { plane, hook, verifiedBy };
  }

  test("a destination's own secret signs only its calls, beside the tenant's", async () => {
    const { plane, hook, verifiedBy } = await beginSigning();
    const url = hook.url(200);
    await expect(plane.webhookSecret({ url })).rejects.toMatchObject({ code: 'not_found' });
    const secrets = [await plane.webhookSecret(), await plane.webhookSecrets.rotate({ url })];
    expect(await plane.webhookSecret({ url: `${url}?a=1` })).toEqual(secrets[1]);
    expect([await verifiedBy(200, secrets), await verifiedBy(201, secrets)]).toEqual([
      [true, true],
      [true, false],
    ]);
    await plane.webhookSecrets.delete({ url });
    expect(await verifiedBy(200, secrets)).toEqual([true, false]);
    expect(JSON.stringify(await plane.audit({ action: 'webhook_secret_rotate' }))).toContain(
      `"origin":"http://${hook.address}"`,
    );
  });

  test.each(['tenant', 'destination'])("a %s's old secret signs until its grace is over", async (whose) => {
    const { plane, hook, verifiedBy } = await beginSigning();
    const url = whose === 'destination' ? hook.url(200) : undefined;
    const secrets = [url ? await plane.webhookSecrets.rotate({ url }) : await plane.webhookSecret()];
    secrets.push(await plane.webhookSecrets.rotate({ url }));
    expect(await verifiedBy(200, secrets)).toEqual([true, true]);
    secrets.push(await plane.webhookSecrets.rotate({ url, grace: 0 }));
    expect(await verifiedBy(200, secrets)).toEqual([false, false, true]);
  });
});
