import { describe, expect, test } from 'vitest';
import { Breaker, BreakerOpenError, type BreakerOptions, BreakerSet } from '../../src/resilience/index.ts';
import { fail, hang, succeed, useFakeClock } from './clock.ts';

const advance = useFakeClock();

/** Records a series of calls, written as `F` for a failure and `s` for a success. */
function record(breaker: Breaker, outcomes: string): Breaker {
  for (const outcome of outcomes) breaker.acquire().settle(outcome === 'F' ? 'failure' : 'success');
  return breaker;
}

async function halfOpen(options?: BreakerOptions): Promise<Breaker> {
  const breaker = record(new Breaker(options), 'FFFFF');
  await advance(30_000);
  return breaker;
}

describe('a closed breaker', () => {
  test.each([
    ['FFFF', 'closed'],
    ['FFFFF', 'open'],
    ['FFFFsFFFF', 'closed'],
    ['sFsFsFsFsF', 'open'],
    ['FsFsFsFsFs', 'open'],
    ['sssFsFsFsF', 'closed'],
  ])('after %s it is %s', (outcomes, state) => {
    expect(record(new Breaker(), outcomes).state).toBe(state);
  });

  test('calls older than the window do not count towards the rate', async () => {
    const breaker = record(new Breaker(), 'FsFsFsFFs');
    await advance(300_000);
    expect(record(breaker, 'F').stats()).toMatchObject({ state: 'closed', failureRate: 1, failures: 6 });
  });

  test("a thousand errors that are not the dependency's trip nothing", async () => {
    const breaker = new Breaker();
    for (let i = 0; i < 1000; i++) await breaker.run(fail, { isFailure: () => false }).catch(() => {});
    expect(breaker.stats()).toMatchObject({ state: 'closed', failures: 0, successes: 0 });
  });

  test('a permit counts once', () => {
    const breaker = new Breaker({ threshold: 2 });
    const permit = breaker.acquire();
    permit.settle('failure');
    permit.settle('failure');
    expect(breaker.state).toBe('closed');
  });
});

describe('an open breaker', () => {
  test('fails fast, and says for how long', async () => {
    const breaker = record(new Breaker({ name: 'mail' }), 'FFFFF');
    await advance(10_000);
    expect(breaker.availability()).toEqual({ calls: 0, retryInMs: 20_000 });
    await expect(breaker.run(hang)).rejects.toMatchObject({
      retryInMs: 20_000,
      message: expect.stringContaining('mail'),
    });
    expect(breaker.stats().rejections).toBe(1);
  });

  test('a reset closes it and forgets the failures', () => {
    const breaker = record(new Breaker(), 'FFFFF');
    breaker.reset();
    expect(record(breaker, 'FFFF').state).toBe('closed');
  });
});

describe('a half-open breaker', () => {
  test('two successes close it, and each change is reported once', async () => {
    const changes: string[] = [];
    const breaker = await halfOpen({ onStateChange: ({ from, to }) => changes.push(`${from}>${to}`) });
    expect(record(breaker, 's').state).toBe('half-open');
    expect(record(breaker, 's').availability()).toEqual({ calls: Infinity, retryInMs: 0 });
    expect(changes).toEqual(['closed>open', 'open>half-open', 'half-open>closed']);
  });

  test.each([1, 3])('admits %i probes at a time', async (probes) => {
    const breaker = await halfOpen({ probes });
    expect(breaker.availability().calls).toBe(probes);
    for (let i = 0; i < probes; i++) breaker.acquire();
    expect(() => breaker.acquire()).toThrow(BreakerOpenError);
  });

  test('a probe that throws opens it again for the whole time', async () => {
    const breaker = await halfOpen();
    await expect(breaker.run(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
    expect(breaker.availability()).toEqual({ calls: 0, retryInMs: 30_000 });
  });

  test('an aborted probe frees its place at once, even if it never returns', async () => {
    const breaker = await halfOpen();
    const caller = new AbortController();
    void breaker.run(hang, { signal: caller.signal });
    caller.abort();
    await expect(breaker.run(succeed)).resolves.toBe('ok');
  });

  test('a slow probe stops keeping others out, and still counts when it ends', async () => {
    const breaker = await halfOpen({ probeMs: 5000 });
    const slow = breaker.acquire();
    expect(breaker.availability()).toEqual({ calls: 0, retryInMs: 5000 });
    await advance(5000);
    record(breaker, 's');
    slow.settle('success');
    expect(breaker.state).toBe('closed');
  });

  test('results from an earlier state are ignored', async () => {
    const breaker = new Breaker({ successes: 1 });
    const lateSuccess = breaker.acquire();
    const lateFailure = breaker.acquire();
    record(breaker, 'FFFFF');
    await advance(30_000);
    expect(breaker.state).toBe('half-open');
    lateSuccess.settle('success');
    lateFailure.settle('failure');
    expect(breaker.state).toBe('half-open');
  });
});

test('an onStateChange that throws does not stop the breaker from opening', () => {
  expect(record(new Breaker({ onStateChange: () => JSON.parse('{') }), 'FFFFF').state).toBe('open');
});

test.each([
  [{ threshold: 0 }, 'threshold must be a whole number of at least 1, but is 0'],
  [{ failureRate: 50 }, 'failureRate must be above 0 and at most 1, but is 50'],
  [{ openMs: Number.NaN }, /^openMs .* but is NaN$/],
])('the options %o are refused', (options, message) => {
  expect(() => new Breaker(options)).toThrow(message);
  expect(() => new BreakerSet(options)).toThrow(message);
});

describe('a set of breakers', () => {
  test('keeps tenants and destinations apart', () => {
    const set = new BreakerSet();
    record(set.get('a', 'b/c'), 'FFFFF');
    const states = [set.get('a', 'b/c'), set.get('a/b', 'c'), set.get('z', 'b/c')].map(({ state }) => state);
    expect(states).toEqual(['open', 'closed', 'closed']);
  });

  test('forgets the breaker that has gone unused for longest', () => {
    const set = new BreakerSet({ maxBreakers: 2 });
    for (const destination of 'abac') set.get('t', destination);
    expect([...set].map(({ name }) => name)).toEqual(['t/a', 't/c']);
  });
});
