import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startPlane } from '../support/plane.ts';
import { serve } from '../support/server.ts';
import { startTestRedis } from '../support/stores.ts';

const JSON_WITH_HUGE_NUMBER = '{"user": 1234567890123456789}';
const serveWithJobType = (settings = {}) =>
  serve(settings, (plane) => plane.register('job', (payload) => payload));
const jsonArrayOf = (item, count) => `[${Array(count).fill(item)}]`;

test('a number that would be rounded is refused on every route, and the refusal is audited', async () => {
  const { http, client, apiKey } = await serveWithJobType();
  const task = `{"type": "job", "payload": ${JSON_WITH_HUGE_NUMBER}}`;
  for (const [route, body, path] of [
    ['tasks', task, ['payload', 'user']],
    [
      'tasks',
      `[{"type": "job"}, {"type": "job", "metadata": ${JSON_WITH_HUGE_NUMBER}}]`,
      [1, 'metadata', 'user'],
    ],
    ['schedules', `{"id": "s", "cron": "* * * * *", "task": ${task}}`, ['task', 'payload', 'user']],
    ['sandboxes', `{"metadata": ${JSON_WITH_HUGE_NUMBER}}`, ['metadata', 'user']],
  ]) {
    expect(await (await http('POST', `/api/v1/${route}`, { body })).json()).toMatchObject({
      status: 422,
      issues: [{ path, message: expect.stringMatching(/kept exactly.*in quotes/) }],
    });
  }
  const e2b = await http('POST', '/sandboxes', {
    body: `{"metadata": ${JSON_WITH_HUGE_NUMBER}}`,
    headers: { 'x-api-key': apiKey },
  });
  expect(await e2b.json()).toEqual({
    code: 400,
    message: expect.stringMatching(/^metadata.user: .*in quotes/),
  });
  expect([(await client.list()).items, (await client.schedules.list()).items]).toEqual([[], []]);
  expect((await client.audit()).items).toContainEqual(
    expect.objectContaining({ status: 'refused', error: expect.stringMatching(/^payload.user: /) }),
  );
});

test('the intake sets aside an entry with a number that would be rounded, or with too many values', async () => {
  const redis = await startTestRedis();
  const entries = [
    `{"type": "job", "payload": ${JSON_WITH_HUGE_NUMBER}}`,
    `{"type": "job", "payload": ${jsonArrayOf('{}', 110_000)}}`,
  ];
  await redis.client.lpush('in', ...entries);
  await startPlane({ redis: { url: redis.url }, intake: { list: 'in', types: ['job'] } });
  await expect
    .poll(async () =>
      (await redis.client.lrange('in:rejected', 0, -1)).reverse().map((one) => JSON.parse(one)),
    )
    .toMatchObject([
      { entry: entries[0], reason: expect.stringMatching(/^payload.user: .*in quotes/) },
      { reason: expect.stringMatching(/^The entry has over 100000 values/) },
    ]);
});

describe('a value in memory', () => {
  test('is refused by name, by the client and the library, if JSON would change it', async () => {
    const { client } = await serveWithJobType();
    const { plane } = await startPlane();
    const values = [
      [Number.NaN, 'NaN'],
      [-Infinity, '-Infinity'],
      [1n, 'a BigInt'],
      [new Map([[1, 2]]), 'Map'],
      [new Set([1]), 'Set'],
      [new Error('no'), 'Error'],
      [new Uint8Array(1), '(Uint8Array|binary data)'],
      [new Date('never'), 'Date'],
      [() => {}, 'a function'],
      [Symbol('s'), 'a symbol'],
    ];
    for (const api of [client, plane]) {
      for (const [value, name] of values) {
        for (const field of ['payload', 'metadata']) {
          await expect(api.submit({ type: 'job', [field]: { a: [value] } })).rejects.toMatchObject({
            code: 'invalid',
            message: expect.stringMatching(`${field}.a.0.: .*${name}`),
          });
        }
      }
      await expect(api.submit({ type: 'job', env: new Map() })).rejects.toThrow(/^env: .*Map/);
      await expect(api.submit({ type: 'job', isolation: 1n })).rejects.toThrow(/^isolation: .*BigInt/);
    }
    const payload = {};
    payload.self = payload;
    await expect(client.submit({ type: 'job', payload })).rejects.toThrow(/^payload.self: .*cycle/);
  });

  test('goes through the client as JSON writes it, if that loses nothing', async () => {
    const { client } = await serveWithJobType();
    class Point {
      x = 1;
    }
    const shared = { a: 0.1 };
    const payload = {
      at: new Date(0),
      url: new URL('http://a/'),
      point: new Point(),
      no: undefined,
      twice: [shared, shared],
    };
    const task = await client.submit({ type: 'job', payload, id: undefined }, { wait: '50s' });
    expect(task.result.value).toEqual(JSON.parse(JSON.stringify(payload)));
  });
});

test('a body with too much in it is refused before it is parsed', async () => {
  const { http, apiKey } = await serveWithJobType();
  const parse = vi.spyOn(JSON, 'parse');
  onTestFinished(() => parse.mockRestore());
  const emptyObjects = jsonArrayOf('{}', 5_000_000);
  for (const [body, status, detail] of [
    [emptyObjects, 413, /may hold 1000 tasks/],
    [`{"type": "job", "payload": ${emptyObjects}}`, 422, /over 100000 values/],
    [jsonArrayOf(jsonArrayOf('{}', 50_000), 100), 413, /over 1000000 objects and lists/],
    ['['.repeat(1e6), 422, /nested more than 32 levels/],
  ]) {
    const problem = await (await http('POST', '/api/v1/tasks', { body })).json();
    expect(problem).toMatchObject({ status, detail: expect.stringMatching(detail) });
  }
  const e2b = await http('POST', '/sandboxes', {
    body: `{"a": ${emptyObjects}}`,
    headers: { 'x-api-key': apiKey },
  });
  expect((await e2b.json()).message).toMatch(/over 100000 values/);
  expect(parse.mock.calls.filter(([given]) => given.length >= 1e6).length).toBe(0);
});

test('each task of a batch has the limits to itself, and what is inside a string does not count', async () => {
  const { client } = await serveWithJobType();
  const payloads = [Array(90_000).fill(0), Array(90_000).fill(0), ['\\', '"[{,\\'.repeat(110_000)]];
  const tasks = await client.submitAll(payloads.map((payload) => ({ type: 'job', payload, delay: '1h' })));
  expect(tasks).toHaveLength(3);
});

test('no error repeats a long input, or lists issues without end', async () => {
  const { http, client } = await serveWithJobType();
  const long = 'x'.repeat(5e6);
  const unknownFields = Object.fromEntries(Array.from({ length: 5000 }, (_, n) => [`f${n}`, 1]));
  for (const [fields, detail] of [
    [{ [long]: 1 }, /is not a known field; no name has over 64 characters/],
    [{ env: { [long]: '' } }, /is not a name for a variable/],
    [{ files: { [long]: '' } }, /at most 1024 characters/],
    [{ payload: { [long]: JSON.parse('{"__proto__": 1}') } }, /not allowed as a name/],
    [{ timeout: long }, /must be a duration/],
    [{ cmd: Array(5000).fill(1), ...unknownFields }, /must be a string/],
  ]) {
    const reply = await (await http('POST', '/api/v1/tasks', { body: { type: 'job', ...fields } })).text();
    expect(reply.length).toBeLessThan(4000);
    expect(JSON.parse(reply).detail).toMatch(detail);
  }
  expect(JSON.stringify(await client.audit()).length).toBeLessThan(20_000);
});

test.each([
  ['large headers', `GET /health HTTP/1.1\r\nx: ${'x'.repeat(200_000)}`, 431, /over 16Ki/],
  ['a long URL', `GET /${'x'.repeat(20_000)} HTTP/1.1`, 431, /over 16Ki/],
  ['a long id', `GET /api/v1/tasks/${'x'.repeat(5000)} HTTP/1.1`, 400, /over 4096 characters/],
  ['a broken URL', `GET /api/v1/tasks/%ff${'x'.repeat(3000)} HTTP/1.1`, 400, /not a valid url/],
  ['a broken header', 'GET /health HTTP/1.1\r\na b: c', 400, /not valid HTTP.*header/],
  ['a broken length', 'POST /health HTTP/1.1\r\ncontent-length: x', 400, /not valid HTTP.*Content-Length/],
  ['an unknown expectation', 'GET /health HTTP/1.1\r\nexpect: much', 417, /100-continue/],
])('a request with %s gets a short problem document', async (_what, start, status, detail) => {
  const { url } = await serve();
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write(`${start}\r\nhost: localhost\r\nconnection: close\r\n\r\n`);
  const reply = await text(socket);
  expect(reply).toMatch(new RegExp(`^HTTP/1.1 ${status} .*content-type: application/problem\\+json`, 's'));
  expect(JSON.parse(/\{.*\}/.exec(reply)[0])).toMatchObject({
    status,
    detail: expect.stringMatching(detail),
  });
  expect(reply.length).toBeLessThan(600);
});
