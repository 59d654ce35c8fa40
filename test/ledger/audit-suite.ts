import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { exportSealed } from '../../src/audit/export.ts';
import { verifyLog } from '../../src/audit/verify.ts';
import { GiB, MiB } from '../../src/primitives/units.ts';
import {
  ALICE,
  ALL,
  BOB,
  beginWith,
  COMPLETE,
  EXPIRED,
  LEASE,
  newTask,
  publicKey,
  ROOMY,
  upTo,
} from './suite.ts';

export const verified = async (ledger, more = {}) =>
  verifyLog((await text(exportSealed(ledger))).split('\n'), { publicKey, ...more });

const USAGE = {
  wallMs: 2000,
  cpuMs: 1500,
  peakMemoryBytes: GiB / 2,
  networkBytesIn: 7,
  networkBytesOut: GiB,
  diskReadBytes: 3 * MiB,
  diskWriteBytes: null,
};
const MEASURED = {
  ...COMPLETE,
  result: { ...COMPLETE.result, usage: USAGE, isolation: 'gvisor', imageDigest: 'sha256:1' },
};
const many = (prefix, count) => Array.from({ length: count }, (_, i) => newTask(`${prefix}${i}`));

/** These tests check how every ledger keeps its audit log, usage and alerts. */
export function auditSuite(create) {
  const begin = (...tasks) => beginWith(create, tasks);

  test('the end of an attempt tells what ran, for whom, and what it cost; and null for what was not measured', async () => {
    const spec = { snapshot: { image: 'alpine', env: ['TOKEN'] }, metadata: { team: 'search' } };
    const { ledger, claim } = await begin(newTask('measured', spec), newTask('handler'));
    for (const outcome of [MEASURED, COMPLETE]) await ledger.claims.finish(await claim(), outcome);
    const [measured, handler] = (await ledger.audit.list({ ...ALL, action: 'execute' })).items;
    expect(measured).toMatchObject({
      workload_id: 'measured',
      tenant_id: 'a',
      actor: 'w1',
      key_id: 'alice',
      status: 'success',
      error: null,
      image_name: 'alpine',
      image_digest: 'sha256:1',
      isolation: 'gvisor',
      duration_ms: 2000,
      spec_snapshot: spec.snapshot,
      metadata: spec.metadata,
      cpu_usage_percent: 75,
      memory_usage_mb: 512,
      network_bytes_in: 7,
      network_bytes_out: GiB,
      disk_io_read_mb: 3,
      disk_io_write_mb: null,
      cost_estimate_usd: 3.5,
    });
    expect(handler).toMatchObject({
      cpu_usage_percent: null,
      memory_usage_mb: null,
      cost_estimate_usd: null,
    });

    const hours = (await ledger.usage.hourly({ ...ALL, tenant: 'a' })).items;
    const total = (name) => hours.reduce((sum, hour) => sum + hour[name], 0);
    expect(['count', 'cpuSeconds', 'memorySeconds', 'costUsd'].map(total)).toEqual([2, 1.5, 1024, 3.5]);
    expect((await ledger.usage.hourly({ ...ALL, tenant: 'b' })).items).toEqual([]);
  });

  test('activity counts each ended attempt once, over any span', async () => {
    const { ledger, claim } = await begin(...many('a', 3));
    for (const verdict of ['complete', 'fail', 'retry'])
      await ledger.claims.finish(await claim(), { ...COMPLETE, verdict });
    for (const [query, expected] of [
      [{ span: 60_000 }, [6, 3, 2]],
      [{ span: 86_400_000, tenant: 'a' }, [120, 3, 2]],
      [{ span: 60_000, tenant: 'b' }, [6, 0, 0]],
    ]) {
      const { points } = await ledger.usage.activity(query);
      const total = (name) => points.reduce((sum, point) => sum + point[name], 0);
      expect([points.length, total('count'), total('failures')]).toEqual(expected);
    }
  });

  test('the log is filtered by task, tenant, image, action and time, in either order', async () => {
    const { ledger } = await begin(newTask('x', { snapshot: { image: 'alpine' } }), newTask('y'));
    const [{ timestamp }] = (await ledger.audit.list(ALL)).items;
    await expect.poll(ledger.now).toBeGreaterThan(Date.parse(timestamp));
    await ledger.tasks.submit(BOB, [newTask('x')], ROOMY);
    await ledger.tasks.cancel(ALICE, 'x');
    const found = async (filter) =>
      (await ledger.audit.list({ ...ALL, ...filter })).items.map(({ sequence }) => sequence);
    const between = Date.parse(timestamp) + 1;
    const filters = [
      { task: 'x' },
      { tenant: 'b' },
      { image: 'alpine' },
      { action: 'cancel' },
      { action: 'submit', tenant: 'a' },
    ];
    expect(await Promise.all(filters.map(found))).toEqual([[1, 3, 4], [3], [1, 4], [4], [1, 2]]);
    const spans = [{ since: between }, { until: between }, { order: 'desc', cursor: '4', limit: 2 }];
    expect(await Promise.all(spans.map(found))).toEqual([
      [3, 4],
      [1, 2],
      [3, 2],
    ]);
  });

  test('many writers and sealers at once make one log with no gaps, odd text and all', async () => {
    const { ledger, open } = await begin(newTask('big', { snapshot: { cmd: 'x'.repeat(MiB) } }));
    const odd = '\0\t\n\u2028\ud800"\\';
    await Promise.all(
      [ledger, await open(), await open()].map(async (replica, index) => {
        for (let round = 0; round < 5; round++) {
          await replica.tasks.submit(ALICE, many(`${index}-${round}-`, 200), ROOMY);
          await replica.audit.add(
            ALICE,
            { action: 'submit', status: 'refused', error: odd, details: { [odd]: 1e21, 10: 1, 9: -0 } },
            { id: odd },
          );
          await replica.audit.seal();
        }
      }),
    );
    expect(await verified(ledger)).toEqual({ ok: true, first: 1, last: 3016 });
  });

  describe('retention of the log', () => {
    async function aged() {
      const { ledger } = await begin(...many('old', 3));
      await ledger.audit.seal();
      const term = await ledger.leader.lead(LEASE);
      const prune = (more) => ledger.audit.prune(term, { ageMs: 0, graceMs: 60_000, readers: [], ...more });
      const kept = async () =>
        (await ledger.audit.list(ALL)).items.map(({ sequence, action }) => `${sequence} ${action}`);
      return { ledger, term, prune, kept };
    }

    test('is announced, then done, and the rest still verifies', async () => {
      const { ledger, prune, kept } = await aged();
      const earlier = await ledger.audit.lastCheckpoint();
      await prune({ ageMs: 60_000 });
      expect(await kept()).toHaveLength(3);
      await prune();
      expect([await kept(), await verified(ledger, { earlier })]).toMatchObject([
        { length: 4 },
        { ok: true, first: 4 },
      ]);
      await prune();
      await prune({ ageMs: 60_000 });
      expect([await kept(), await verified(ledger)]).toEqual([
        ['5 audit_prune'],
        { ok: true, first: 5, last: 5 },
      ]);
    });

    test('waits for a sink, and says so when it can wait no longer', async () => {
      const { ledger, term, prune, kept } = await aged();
      const readers = ['sink:slow', 'sink:quick'];
      await ledger.audit.moveCursor(term, 'sink:quick', 3);
      expect([await prune({ readers }), await kept()]).toMatchObject([{ unshipped: {} }, { length: 3 }]);
      expect((await prune({ readers, graceMs: 0 })).unshipped).toEqual({ 'sink:slow': 3 });
      expect((await ledger.audit.list(ALL)).items.at(-1)).toMatchObject({
        status: 'failure',
        error: 'Some of these events never reached sink:slow.',
      });
    });
  });

  describe('a quota', () => {
    const quota = (tenant, limits) => ({ tenant, concurrency: null, cpuSeconds: null, ...limits });

    test('on concurrency holds across workers and types, and holds up no other tenant', async () => {
      const { ledger, open } = await begin(...many('a', 5), newTask('other', { type: 'u' }));
      await ledger.tasks.submit(BOB, many('b', 5), ROOMY);
      await ledger.usage.setQuota(ALICE, quota('*', { concurrency: 2 }));
      await ledger.usage.setQuota(ALICE, quota('b', { concurrency: 9 }));
      const workers = [ledger, await open(), await open()];
      const claims = (
        await Promise.all(workers.map((worker, i) => worker.claims.claim(i ? 't' : 'u', upTo(9), LEASE)))
      ).flat();
      expect(
        claims
          .map(({ tenant }) => tenant)
          .sort()
          .join(''),
      ).toBe('aabbbbb');
      expect((await ledger.tasks.waitStatus((await ledger.tasks.get('a', 'a4')).uid)).quota).toBe(
        '2 running at once',
      );

      await ledger.claims.finish(
        claims.find(({ tenant }) => tenant === 'a'),
        COMPLETE,
      );
      expect(await ledger.claims.claim('t', upTo(9), LEASE)).toHaveLength(1);
      await ledger.usage.setQuota(ALICE, quota('*', {}));
      expect([await ledger.usage.quotas(), (await ledger.claims.claim('t', upTo(1), LEASE)).length]).toEqual([
        [quota('b', { concurrency: 9 })],
        1,
      ]);
    });

    test('on CPU-seconds stops new starts, but not an adoption', async () => {
      const { ledger, claim } = await begin(...many('a', 3));
      await expect.poll(async () => (await ledger.now()) % 3_600_000).toBeLessThan(3_590_000);
      await ledger.usage.setQuota(ALICE, quota('a', { cpuSeconds: 1 }));
      const costly = await claim();
      const orphan = await claim(EXPIRED);
      await ledger.claims.record(orphan, { handle: 'pod' });
      await ledger.claims.finish(costly, MEASURED);
      expect(await claim()).toBeUndefined();
      await ledger.leader.reapClaims(await ledger.leader.lead(LEASE), 9);
      expect([(await claim()).id, await claim()]).toEqual(['a1', undefined]);
    });
  });

  test('an incident has one alert for as long as it lasts', async () => {
    const { ledger } = await begin();
    const term = await ledger.leader.lead(LEASE);
    const incident = (key, more) => ({
      rule: 'high_cpu',
      tenant: 'a',
      task: null,
      message: key,
      key,
      openMs: -1,
      ...more,
    });
    const incidents = [
      incident('lasting', { openMs: 60_000, recurs: true }),
      incident('again', { recurs: true }),
      incident('once'),
    ];
    for (const _ of [1, 2]) await ledger.alerts.raise(term, incidents);
    const messages = async (query) =>
      (await ledger.alerts.list({ ...ALL, ...query })).items.map(({ message }) => message);
    expect(await Promise.all([{}, { open: true }, { tenant: 'b' }].map(messages))).toEqual([
      ['again', 'once', 'again', 'lasting'],
      ['lasting'],
      [],
    ]);
  });
}
