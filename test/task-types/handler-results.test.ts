import { text } from 'node:stream/consumers';
import { describe, expect, test, vi } from 'vitest';
import { DoNotRetry, RetryAfter } from '../../src/index.ts';
import { manualHandler, startPlane } from '../support/plane.ts';
import { newCluster } from '../support/stores.ts';

const KiB = 1024;
const LEDGERS = { SQLite: () => ({}), Postgres: () => newCluster().settings };

const refuse = () => {
  throw new Error('not readable');
};

function cyclic(fields) {
  return Object.assign(fields, { cause: fields });
}

function revokedProxy() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

const endlessCauses = () => ({
  message: '界'.repeat(5000),
  stack: '界'.repeat(5000),
  get cause() {
    return endlessCauses();
  },
});

describe.each(Object.keys(LEDGERS))('on %s', (ledger) => {
  /** Starts a plane, and returns a function that runs any function as a handler's one attempt. */
  async function start(settings = {}) {
    const started = await startPlane({ ...LEDGERS[ledger](), ...settings });
    let handler: (context) => unknown;
    started.plane.register('job', (_payload, context) => handler(context));
    const attempt = (given, spec = {}) => {
      handler = given;
      return started.run('job', { maxRetries: 0, ...spec });
    };
    const throwing = (value, spec = {}) => attempt(() => Promise.reject(value), spec);
    return { ...started, attempt, throwing, logOf: ({ id }) => text(started.plane.logs(id)) };
  }

  test('whatever is thrown, the result has a readable message and a name', async () => {
    const { throwing } = await start();
    const cases = [
      [{ code: 7, message: 'no' }, 'Object', 'no'],
      [{ code: 7 }, 'Object', '{ code: 7 }'],
      ['just text', 'string', 'just text'],
      ['', 'string', "''"],
      [null, 'null', 'null'],
      [undefined, 'undefined', 'undefined'],
      [7n, 'bigint', '7n'],
      [Symbol('odd'), 'symbol', 'Symbol(odd)'],
      [Object.create(null), 'Object', '[Object: null prototype] {}'],
      [{ toString: () => 'in its own words' }, 'Object', 'in its own words'],
      [new RangeError(), 'RangeError', 'RangeError'],
      [new Error('nul \0 and half \ud83d'), 'Error', 'nul \0 and half \ufffd'],
      [new AggregateError([new Error('v4'), new Error('v6')]), 'AggregateError', 'v4; v6'],
      [cyclic({ code: 1 }), 'Object', '<ref *1> { code: 1, cause: [Circular *1] }'],
      [
        Object.defineProperty({}, 'message', { get: refuse, enumerable: true }),
        'Object',
        '{ message: [Getter] }',
      ],
      [revokedProxy(), 'Object', '<Revoked Proxy>'],
    ];
    for (const [value, name, message] of cases) {
      const { state, result } = await throwing(value);
      expect({ state, ...result }).toMatchObject({
        state: 'dead',
        error: message,
        thrown: { name, message },
      });
    }
  });

  test('an error keeps its stack and its causes, within a bound in bytes', async () => {
    const { throwing } = await start();
    const cause = new AggregateError([new TypeError('first'), 'second'], 'both');
    expect((await throwing(new Error('outer', { cause }))).result.thrown).toMatchObject({
      stack: expect.stringMatching(/^Error: outer\n +at .*handler-results/),
      causes: [
        { name: 'AggregateError', message: 'both' },
        { name: 'TypeError', message: 'first', stack: expect.stringContaining('handler-results') },
        { name: 'string', message: 'second' },
      ],
    });
    expect((await throwing(cyclic(new Error('loop')))).result.thrown.causes).toEqual([]);

    const { result } = await throwing(new Error('界'.repeat(1e6), { cause: endlessCauses() }));
    expect(result.error).toBe('界'.repeat(1365));
    expect(result.thrown.stack).toContain('handler-results');
    expect(result.thrown.causes).toHaveLength(8);
    expect(Buffer.byteLength(JSON.stringify(result.thrown))).toBeLessThan(26 * KiB);
  });

  test('DoNotRetry and RetryAfter are known in a renamed subclass, and from another copy of the package', async () => {
    const { throwing, plane } = await start();
    vi.resetModules();
    const copy = await import('../../src/task-types/handler/api.ts');
    expect(copy.DoNotRetry).not.toBe(DoNotRetry);
    const unmarked = { DoNotRetry: class extends Error {} };
    for (const Base of [DoNotRetry, copy.DoNotRetry, unmarked.DoNotRetry]) {
      class BadAddress extends Base {
        name = 'BadAddress';
      }
      expect(await throwing(new BadAddress('no such street'), { maxRetries: 3 })).toMatchObject({
        state: 'failed',
        attempt: 1,
        result: { error: 'no such street', thrown: { name: 'BadAddress' } },
      });
    }

    class Throttled extends RetryAfter {
      name = 'Throttled';
    }
    plane.register('later', () => Promise.reject(new Throttled('1h')));
    const { id } = await plane.submit({ type: 'later' });
    await expect.poll(() => plane.get(id)).toMatchObject({ attempt: 1, state: 'queued' });
    const { dueAt, createdAt } = await plane.get(id);
    expect(Math.round((Date.parse(dueAt) - Date.parse(createdAt)) / 3_600_000)).toBe(1);
  });

  test('a value that JSON would change is refused with its path, and the handler is not run again', async () => {
    const { attempt } = await start();
    const cases = [
      [new Map([['a', 1]]), 'value: is a Map'],
      [{ rows: [1, { tags: new Set() }] }, 'value.rows[1].tags: is a Set'],
      [{ mean: Number.NaN }, 'value.mean: is NaN'],
      [[-Infinity], 'value[0]: is -Infinity'],
      [{ id: 1n }, 'value.id: is a BigInt'],
      [cyclic({}), 'value.cause: is a cycle'],
      [{ body: Buffer.from('a') }, 'value.body: is binary data'],
      [new ArrayBuffer(1), 'value: is binary data'],
      [{ at: new Date('never') }, 'value.at: is an invalid Date'],
      [{ page: Promise.resolve() }, 'value.page: is a Promise'],
      [{ reason: new Error('x') }, 'value.reason: is an Error'],
      [{ pattern: /a/ }, 'value.pattern: is an object of the class RegExp'],
      [{ toJSON: () => ({ n: Number.NaN }) }, 'value.n: is NaN'],
      [{ toJSON: refuse }, 'not readable'],
      [JSON.parse('['.repeat(1001) + ']'.repeat(1001)), 'is nested more than 1000 levels deep'],
      ['界'.repeat(400_000), 'value: is over 1Mi'],
      [Array(1e9), 'value: is over 1Mi'],
    ];
    for (const [value, error] of cases) {
      expect(await attempt(() => value, { maxRetries: 3 })).toMatchObject({
        state: 'failed',
        attempt: 1,
        result: { error: expect.stringContaining(error) },
      });
    }
  });

  test('any other value is stored as JSON.stringify gives it, up to exactly 1Mi', async () => {
    const { attempt } = await start();
    class Point {
      x = 1;
      move = () => {};
    }
    const shared = { twice: true };
    const values = [
      { at: new Date(0), url: new URL('http://localhost/'), absent: undefined, point: new Point() },
      [undefined, null, shared, shared, Object('boxed'), 1e21, '"\n\ud83d', {}, []],
      JSON.parse('{"__proto__": {"": 1}}'),
      JSON.parse('['.repeat(1000) + ']'.repeat(1000)),
      { a: 'é'.repeat(512 * KiB - 7), b: 1 },
    ];
    for (const value of values)
      expect(JSON.stringify((await attempt(() => value)).result.value)).toBe(JSON.stringify(value));
    expect((await attempt(() => ({ ...values.at(-1), b: 10 }))).state).toBe('failed');
  });

  test('progress that cannot be stored is ignored, with one warning', async () => {
    const { attempt, logOf } = await start();
    const task = await attempt(({ progress }) => {
      progress({ done: 1 });
      for (const value of ['界'.repeat(2000), cyclic({}), 1n, { toJSON: refuse }, revokedProxy()])
        progress(value);
    });
    expect(task).toMatchObject({ state: 'completed', progress: { done: 1 } });
    expect(await logOf(task)).toMatch(/^\S+ WARN .* progress: is over 4Ki as JSON\n$/);
  });

  test("what a handler logs is the task's log, while it runs, and also goes to the server's log", async () => {
    const { plane, logged, logOf } = await start();
    const { handler, entered } = manualHandler();
    plane.register('slow', handler);
    const task = await plane.submit({ type: 'slow' });
    const { context, resolve } = await entered(1);
    context.logger.info({ n: 1n }, 'counted');
    context.logger.debug('only a message');
    context.logger.error({ err: new Error('down') }, 'failed');
    context.logger.warn(revokedProxy(), 'odd fields');
    const lines =
      /^\S+Z INFO counted { n: 1n }\n\S+ DEBUG only a message\n\S+ ERROR failed .*Error: down.*WARN odd/s;
    await expect.poll(() => logOf(task)).toMatch(lines);
    resolve();
    expect((await plane.get(task.id, { wait: '50s' })).result.truncated).toBe(false);

    context.logger.info({}, 'too late');
    expect(await logOf(task)).not.toContain('too late');
    for (const message of ['counted', 'only a message', 'too late'])
      expect(logged).toContainEqual(expect.objectContaining({ id: task.id, message }));
  });

  test('the log stops at the output limit, between two characters', async () => {
    const { attempt, logOf } = await start({ maxOutput: 100 });
    const task = await attempt(({ logger }) => {
      logger.info({}, '界'.repeat(100));
      logger.info({}, 'a');
      throw new Error('down');
    });
    expect(task.result.truncated).toBe(true);
    expect(await logOf(task)).toMatch(/^\S+ INFO 界{23}$/);
  });

  test('a tight loop of logging is cut off when the ledger is 16Mi behind, however high the limit', async () => {
    const { attempt, logOf } = await start({ maxOutput: '10Gi' });
    const line = 'x'.repeat(10 * KiB);
    const task = await attempt(({ logger }) => {
      for (let i = 0; i < 10_000; i++) logger.debug({}, line);
    });
    expect(task).toMatchObject({ state: 'completed', result: { truncated: true } });
    expect(Math.round((await logOf(task)).length / KiB / KiB)).toBe(17);
  });
});
