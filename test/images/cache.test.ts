import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MINUTE, MiB } from '../../src/primitives/units.ts';
import { deferred } from '../../src/resilience/wait.ts';
import { describeHost } from '../../src/runtimes/shared/local/host.ts';
import { THIS_PROCESS } from '../../src/runtimes/shared/local/owner.ts';
import { startRegistry } from '../support/registry.ts';
import { scratchDir } from '../support/scratch.ts';
import { imageWithFile, openStore, proxyFor, respondWith, SANDBOX_UID, sharedRegistry } from './fixture.ts';

const registry = sharedRegistry();
const contentOf = ({ rootfs }) => readFileSync(join(rootfs, 'file'), 'utf8');
/** This owner has the test's process id but another start time, so it counts as a process that has died. */
const DEAD_OWNER = THIS_PROCESS.replace(/\d+$/, '1');

function letTagsExpire() {
  vi.setSystemTime(Date.now() + 6 * MINUTE);
  onTestFinished(() => void vi.useRealTimers());
}

test.each([
  { format: 'oci', listed: false },
  { format: 'docker', listed: true },
] as const)('pulls an image that runs, with its config: %o', async (shape) => {
  const config = { entrypoint: ['/bin/echo'], cmd: ['hello'], env: { A: 'b=c' }, workingDir: '/etc' };
  const { reference, digest } = await registry.push(`busybox:${shape.format}`, { ...config, ...shape });
  const dataDir = scratchDir();
  const host = describeHost({ dataDir, cgroups: true, sandboxUid: SANDBOX_UID });
  const { acquire, progress, records, leftovers } = openStore([registry.address], { dataDir, host });
  const image = await acquire(reference);

  expect(image).toMatchObject({ digest, config });
  expect(spawnSync(join(image.rootfs, 'bin/echo'), ['hi']).stdout.toString()).toBe('hi\n');
  expect(progress.join('\n')).toMatch(
    /^Pulling .*\nDownloading layer sha256:\w{12}\nUnpacking\nPulled sha256/,
  );
  expect(records.reduce((sum, { bytesIn }) => sum + bytesIn, 0)).toBeGreaterThan(MiB / 2);
  expect(leftovers()).toEqual([]);
});

test('a cached image needs no registry, and an old tag falls back on it', async () => {
  const own = await startRegistry();
  onTestFinished(own.stop);
  const { reference, pinned } = await own.push('app', imageWithFile('one'));
  const first = openStore([own.address]);
  await first.acquire(reference);
  await own.stop();

  const { acquire, records, progress } = openStore([own.address], { dataDir: first.dataDir });
  expect(contentOf(await acquire(reference))).toBe('one');
  letTagsExpire();
  expect(contentOf(await acquire(pinned))).toBe('one');
  expect(records).toEqual([]);
  expect(contentOf(await acquire(reference))).toBe('one');
  expect(progress).toEqual([expect.stringMatching(/Using the cached .*ECONNREFUSED/)]);
});

test('a moved tag is followed after a while, and a withdrawn one is not brought back', async () => {
  const front = await proxyFor(registry);
  const reference = `${front.address}/moving`;
  const { acquire, failure } = openStore([front.address]);
  await registry.push('moving', imageWithFile('one'));
  await acquire(reference);
  await registry.push('moving', imageWithFile('two'));
  expect(contentOf(await acquire(reference))).toBe('one');
  letTagsExpire();
  expect(contentOf(await acquire(reference))).toBe('two');

  letTagsExpire();
  front.intercept = respondWith(404, 'MANIFEST_UNKNOWN', 'manifest unknown');
  expect((await failure(reference)).code).toBe('invalid');
  front.intercept = respondWith(503);
  expect((await failure(reference)).code).toBe('unavailable');
});

test('a cached digest is not given out under a name that does not hold it', async () => {
  const { reference, digest } = await registry.push('private', imageWithFile('secret'));
  const { acquire, failure } = openStore([registry.address]);
  await acquire(reference);
  expect((await failure(`${registry.address}/other@${digest}`)).code).toBe('invalid');
});

test('tasks, tenants and stores that want one image pull it once', async () => {
  await registry.push('popular', imageWithFile('x'));
  const front = await proxyFor(registry);
  const one = openStore([front.address]);
  const other = openStore([front.address], { dataDir: one.dataDir });
  const reference = `${front.address}/popular`;
  const images = await Promise.all([
    ...Array.from({ length: 20 }, () => one.acquire(reference)),
    one.acquire(reference, { tenant: 'other' }),
    other.acquire(reference),
  ]);

  const blobs = front.paths.filter((path) => path.includes('/blobs/'));
  expect(blobs).toHaveLength(new Set(blobs).size);
  expect(new Set(images.map(({ rootfs }) => rootfs)).size).toBe(1);
  expect(readdirSync(join(images[0].rootfs, '../leases'))).toHaveLength(22);
});

test("one waiter's abort fails no other, and the last one's leaves nothing behind", async () => {
  await registry.push('slow', imageWithFile('x'));
  let blobRequested = deferred();
  const blobAllowed = deferred();
  const front = await proxyFor(registry, ({ url }) => {
    if (!url.includes('/blobs/')) return;
    blobRequested.resolve();
    return blobAllowed.promise;
  });
  const reference = `${front.address}/slow`;
  const reason = new Error('cancelled');
  async function abandon({ failure, acquire }, others: number) {
    const controller = new AbortController();
    const failed = failure(reference, { signal: controller.signal });
    const rest = Array.from({ length: others }, () => acquire(reference));
    await blobRequested.promise;
    controller.abort(reason);
    expect(await failed).toBe(reason);
    return rest;
  }

  const alone = openStore([front.address]);
  await abandon(alone, 0);
  expect([...alone.leftovers(), ...alone.cached()]).toEqual([]);

  blobRequested = deferred();
  const [remainingWaiter] = await abandon(alone, 1);
  blobAllowed.resolve();
  expect(contentOf(await remainingWaiter)).toBe('x');
});

test('evicts the least recently used, and never one that any store has in use', async () => {
  const [a, b, c] = await Promise.all(
    ['a', 'b', 'c'].map((name) => registry.push(`big:${name}`, imageWithFile(Buffer.alloc(MiB, name)))),
  );
  const { acquire, cached, dataDir, leftovers } = openStore([registry.address], { maxCacheBytes: 2.5 * MiB });
  const use = async ({ reference }) => (await acquire(reference)).release();
  await use(a);
  await use(b);
  await use(a);
  await use(c);
  expect(cached().sort()).toEqual([a.digest, c.digest].sort());

  const kept = await acquire(a.reference);
  await openStore([], { dataDir, maxCacheBytes: 1 }).store.tidy();
  expect(cached()).toEqual([a.digest]);
  expect(contentOf(kept)).toHaveLength(MiB);
  expect(leftovers()).toEqual([]);
});

test('tidy removes what dead processes left, and only that', async () => {
  const { reference } = await registry.push('tidy', imageWithFile('x'));
  const { store, acquire, dataDir, leftovers } = openStore([registry.address]);
  const image = await acquire(reference);
  await image.release();
  const markerFolder = join(image.rootfs, '../leases');
  const live = `cofferdam-${THIS_PROCESS}-pull`;
  writeFileSync(join(markerFolder, `cofferdam-${DEAD_OWNER}-lease`), '');
  for (const name of [live, `cofferdam-${DEAD_OWNER}-pull`]) mkdirSync(join(dataDir, 'images/work', name));
  await store.tidy();
  expect([readdirSync(markerFolder), leftovers()]).toEqual([[], [live]]);

  // This imitates an eviction that got no further than its first step.
  rmdirSync(markerFolder);
  await store.tidy();
  expect(existsSync(image.rootfs)).toBe(false);
});

test('ping names a missing tool, and the fix', async () => {
  const { store } = openStore([]);
  await store.ping();
  vi.stubEnv('PATH', scratchDir());
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(store.ping()).rejects.toThrow('apt-get install skopeo umoci');
});
