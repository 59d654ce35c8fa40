import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { relayTo } from '../support/relay.ts';
import { serve } from '../support/server.ts';

const TRIVIAL_TASK = { type: 'untrusted', cmd: ['true'] };

async function expectProblem(answer, status, detail) {
  const reply = await answer;
  expect(reply.headers.get('content-type')).toMatch(/^application\/problem\+json/);
  expect({ http: reply.status, ...(await reply.json()) }).toMatchObject({
    http: status,
    status,
    detail: expect.stringMatching(detail),
  });
  return reply;
}

test('a task goes in, and its result, output, files and trail come out', async () => {
  const { http, client, trail } = await serve();
  const spec = {
    id: 'a/b c?€#%',
    type: 'untrusted',
    cmd: String.raw`printf '\377\000hi'; mkdir d; echo x >'d/e f%'`,
    outputs: ['d'],
  };
  const task = await (await http('POST', '/api/v1/tasks?wait=50s', { body: spec })).json();
  expect(task).toMatchObject({
    id: spec.id,
    state: 'completed',
    attempt: 1,
    result: { exitCode: 0, isolation: 'container' },
  });
  expect(await client.get(spec.id)).toEqual(task);
  expect([...(await buffer(client.logs(spec.id)))]).toEqual([255, 0, 104, 105]);
  expect(String(await buffer(client.logs(spec.id, { offset: 2 })))).toBe('hi');
  expect(String(await client.file(spec.id, 'd/e f%'))).toBe('x\n');
  expect((await trail(spec.id)).map(({ action }) => action)).toEqual([
    'submit',
    'claim',
    'provision',
    'execute',
    'teardown',
  ]);
});

test('resubmitting a spec, with its keys in any order, returns the same task, and a different spec is a conflict', async () => {
  const { client, http } = await serve();
  const first = await client.submit({ id: 'x', ...TRIVIAL_TASK, env: { A: '1', B: '2' } }, { wait: '50s' });
  expect(await client.submit({ env: { B: '2', A: '1' }, ...TRIVIAL_TASK, id: 'x' })).toEqual(first);
  await expectProblem(
    http('POST', '/api/v1/tasks', { body: { id: 'x', ...TRIVIAL_TASK, env: { A: '1', B: '3' } } }),
    409,
    /^id: "x" is taken/,
  );
});

test('a wait that runs out returns the task in its current state', async () => {
  const { client } = await serve();
  expect(await client.submit({ ...TRIVIAL_TASK, delay: '1h' }, { wait: '50ms' })).toMatchObject({
    state: 'queued',
    result: null,
  });
});

test('values of env, and keys, reach no reply, log, audit event or file', async () => {
  const { client, run, logged, config, http } = await serve();
  const env = { TOKEN: 'hunter2-hunter2' };
  const task = await run('test $(echo $TOKEN | wc -c) = 16', { env });
  const { token } = await client.keys.create();
  const refusals = [{ ...TRIVIAL_TASK, env, oops: 1 }, `{"env": {"TOKEN": hunter2-hunter2}}`].map(
    async (body) => (await http('POST', '/api/v1/tasks', { body, key: token })).text(),
  );
  const repliesAndLogs = JSON.stringify([
    await Promise.all(refusals),
    await client.list(),
    await client.audit(),
    await client.keys.list(),
    logged,
  ]);
  const stored = readdirSync(config.dataDir, { withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ name }) => readFileSync(join(config.dataDir, name), 'latin1'));
  expect(task).toMatchObject({ state: 'completed', spec: { env: ['TOKEN'] } });
  for (const text of [repliesAndLogs, ...stored])
    expect([text.includes('hunter2'), text.includes(token)]).toEqual([false, false]);
});

test('a tail and a wait resume after their connection is cut', async () => {
  const { url, apiKey, start, client } = await serve();
  const relay = await relayTo(url);
  const relayedClient = new Client({ url: relay.url, apiKey });
  const id = await start('echo one; sleep 1; echo two; exit 3');
  const waited = relayedClient.get(id, { wait: '50s' });
  await relayedClient.get(id);
  let output = '';
  for await (const bytes of relayedClient.logs(id, { follow: true })) {
    output += bytes;
    relay.cut();
  }
  expect(output).toBe('one\ntwo\n');
  expect(await waited).toEqual(await client.get(id));
  expect((await waited).result.exitCode).toBe(3);
});

describe('the server refuses, with a clear error,', () => {
  test('bad input', async () => {
    const { http, client } = await serve({ maxBody: '100Ki' });
    const post = (body, options = {}) => http('POST', '/api/v1/tasks', { body, ...options });
    await expectProblem(post('{\n"type": oops}'), 400, /line 2: is not valid JSON/);
    await expectProblem(post(undefined), 422, /is required/);
    await expectProblem(post({ type: 'untrusted' }), 422, /^cmd: is required/);
    await expectProblem(
      post({ ...TRIVIAL_TASK, type: 'trustd' }),
      422,
      /not a type .*; did you mean "trusted"/,
    );
    await expectProblem(
      post([TRIVIAL_TASK, { ...TRIVIAL_TASK, timeout: 'x' }]),
      422,
      /^\[1\]\.timeout: must be a duration/,
    );
    await expectProblem(
      post({ ...TRIVIAL_TASK, isolation: 'microvm' }),
      422,
      /microvm is required, but this server offers only/,
    );
    await expectProblem(
      post({ ...TRIVIAL_TASK, resources: { memory: '1Ti' } }),
      422,
      /1Ti is more than the 8Gi that COFFERDAM_MAX_MEMORY/,
    );
    await expectProblem(post('['.repeat(20_000) + ']'.repeat(20_000)), 422, /nested more than 32/);
    await expectProblem(post(Array(1001).fill(TRIVIAL_TASK)), 413, /may hold 1000 tasks/);
    await expectProblem(post({ ...TRIVIAL_TASK, stdin: 'x'.repeat(110_000) }), 413, /over 100Ki/);
    await expectProblem(
      post('type: x', { headers: { 'content-type': 'application/yaml' } }),
      415,
      /must be JSON/,
    );
    await expectProblem(
      http('POST', '/api/v1/tasks?wait=soon', { body: TRIVIAL_TASK }),
      422,
      /^wait: must be a duration/,
    );
    await expectProblem(http('GET', '/api/v1/tasks?stat=queued'), 422, /did you mean "state"/);
    await expectProblem(http('GET', '/api/v1/tasks/nope/logs'), 404, /no task "nope"/);
    await expectProblem(http('GET', '/api/v1/tasks/%ff'), 400, /not a valid url/);
    await expectProblem(http('GET', '/nowhere'), 404, /openapi/);
    expect((await client.list()).items).toEqual([]);
    expect((await client.audit()).items.filter(({ status }) => status === 'refused')).toHaveLength(8);
  });

  test('a full queue', async () => {
    const { http, client } = await serve({ maxQueued: 1, untrustedPoolSize: 0 });
    await client.submit(TRIVIAL_TASK);
    const reply = await expectProblem(
      http('POST', '/api/v1/tasks', { body: TRIVIAL_TASK }),
      429,
      /COFFERDAM_MAX_QUEUED/,
    );
    expect(reply.headers.get('retry-after')).toBe('5');
  });

  test('a flood of requests, at no cost to another key', async () => {
    const { http, tenant } = await serve({ rateLimit: 2 });
    const other = await tenant('other');
    const replies = await Promise.all(Array.from({ length: 40 }, () => http('GET', '/api/v1/tasks')));
    const refused = await expectProblem(
      replies.find(({ status }) => status === 429),
      429,
      /2 requests a second/,
    );
    expect(refused.headers.get('retry-after')).toBe('1');
    expect((await other.list()).items).toEqual([]);
  });
});
