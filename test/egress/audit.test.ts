import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createAuditTrail, type EgressRecord } from '../../src/egress/proxy/audit.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function setUp() {
  const records: EgressRecord[] = [];
  const trail = createAuditTrail((record) => records.push(record));
  function add(host: string, allowed: boolean, times = 1) {
    const amounts = { bytesIn: 3, bytesOut: 2, durationMs: 1, count: 1 };
    for (let i = 0; i < times; i++)
      trail.add({ host, port: 443, protocol: 'connect', allowed, rule: 'r', ...amounts });
  }
  return { records, trail, add };
}

test('sums up a flood per destination, and flushes the sums without waiting for the close', () => {
  const { records, add } = setUp();
  add('a.test', true, 130);
  add('b.test', true, 5);
  expect(records).toHaveLength(100);
  vi.advanceTimersByTime(10_000);
  expect(records.slice(100)).toMatchObject([
    { host: 'a.test', count: 30, bytesIn: 90, bytesOut: 60, durationMs: 30 },
    { host: 'b.test', count: 5 },
  ]);
});

test('a flood of refusals does not hide an allowed connection', () => {
  const { records, add } = setUp();
  for (let i = 0; i < 1000; i++) add(`${i}.test`, false);
  add('drop.test', true);
  expect(records.at(-1)).toMatchObject({ host: 'drop.test', count: 1 });
});

test('a year of floods gives a bounded number of records that add up exactly', () => {
  const { records, trail, add } = setUp();
  for (let day = 0; day < 365; day++) {
    for (let i = 0; i < 200; i++) add(`${day}.${i}.test`, i % 2 === 0);
    vi.advanceTimersByTime(86_400_000);
  }
  const count = 365 * 200;
  const sum = (field: 'count' | 'bytesIn' | 'bytesOut') =>
    records.reduce((all, record) => all + record[field], 0);
  expect(trail.close()).toEqual({ bytesIn: 3 * count, bytesOut: 2 * count });
  expect([sum('count'), sum('bytesIn'), sum('bytesOut')]).toEqual([count, 3 * count, 2 * count]);
  expect(records.length).toBeLessThan(2000);
});

test('closing flushes once and leaves no timer', () => {
  const { records, trail, add } = setUp();
  add('a.test', true, 102);
  expect(trail.close()).toEqual(trail.close());
  expect(records).toHaveLength(101);
  expect(vi.getTimerCount()).toBe(0);
});
