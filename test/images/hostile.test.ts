import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { GiB, MiB } from '../../src/primitives/units.ts';
import type { Entry, ImageSpec } from '../support/registry.ts';
import { scratchDir } from '../support/scratch.ts';
import { imageWithFile, openStore, SANDBOX_UID, sharedRegistry } from './fixture.ts';

const registry = sharedRegistry();

async function pull(spec: ImageSpec, options = {}) {
  const { reference } = await registry.push(`hostile:${randomBytes(4).toString('hex')}`, {
    busybox: false,
    ...spec,
  });
  const { acquire, leftovers, cached } = openStore([registry.address], options);
  const outcome = await acquire(reference).catch((error) => error);
  expect(leftovers()).toEqual([]);
  expect(cached()).toHaveLength(outcome instanceof Error ? 0 : 1);
  return outcome;
}

const ESCAPES: Record<string, (outside: string) => Entry[]> = {
  'a path with .., or from the root,': (outside) => [
    { path: `${'../'.repeat(9)}${outside}/victim`, content: 'hit' },
    { path: `${outside}/victim`, content: 'hit' },
  ],
  'a symbolic link': (outside) => [
    { path: 'file', type: 'symlink', target: `${outside}/victim` },
    { path: 'out', type: 'symlink', target: outside },
    { path: 'out/victim', content: 'hit' },
    { path: 'out/new', content: 'hit' },
  ],
  'a hard link': (outside) => [
    { path: 'out', type: 'hardlink', target: `${'../'.repeat(9)}${outside}/victim` },
  ],
  'a whiteout': (outside) => [{ path: 'out', type: 'symlink', target: outside }, { path: 'out/.wh.victim' }],
  'a link in place of the root': (outside) => [
    { path: '.', type: 'symlink', target: outside },
    { path: 'victim', content: 'hit' },
  ],
};

test.each(Object.keys(ESCAPES))('%s touches nothing outside', async (name) => {
  const outside = scratchDir();
  const victim = join(outside, 'victim');
  writeFileSync(victim, 'safe');
  // The sandbox's user may write here, so that the test cannot pass merely because of permissions.
  chmodSync(outside, 0o777);
  chmodSync(victim, 0o622);
  const outcome = await pull({ layers: [ESCAPES[name](outside)] });

  expect(outcome instanceof Error ? outcome.code : lstatSync(outcome.rootfs).isDirectory()).toBeOneOf([
    'invalid',
    true,
  ]);
  expect([readdirSync(outside), readFileSync(victim, 'utf8')]).toEqual([['victim'], 'safe']);
  expect(lstatSync(victim)).toMatchObject({ nlink: 1, mode: 0o100622 });
});

test('nothing is left setuid or special, and all can be read', async () => {
  const layer: Entry[] = [
    { path: '.', type: 'directory', mode: 0o500 },
    { path: 'closed', type: 'directory', mode: 0o2000 },
    { path: 'closed/setuid', mode: 0o6700, content: 'x' },
    { path: 'closed/shadow', mode: 0o000, content: 'x' },
    { path: 'device', type: 'device' },
    { path: 'fifo', type: 'fifo' },
    { path: 'deleted' },
  ];
  const { rootfs } = await pull({ layers: [layer, [{ path: '.wh.deleted' }]] });
  const modes = ['.', 'closed', 'closed/setuid', 'closed/shadow', 'device'].map((path) =>
    lstatSync(join(rootfs, path)).mode.toString(8),
  );
  expect(modes).toEqual(['40755', '40555', '100755', '100444', '100644']);
  expect(['fifo', 'deleted'].filter((path) => existsSync(join(rootfs, path)))).toEqual([]);
  expect(lstatSync(join(rootfs, 'closed/setuid')).uid).toBe(process.getuid() || SANDBOX_UID);
});

/** Returns a tar of a few blocks, which unpacks to far more than can be written within the deadline. */
function sparseTar(): Buffer {
  const directory = scratchDir();
  writeFileSync(join(directory, 'holes'), '');
  truncateSync(join(directory, 'holes'), 4 * GiB);
  return execFileSync('tar', ['--create', '--sparse', '--format=pax', '--directory', directory, 'holes']);
}

test.each<[string, () => ImageSpec]>([
  ['a download', () => imageWithFile(randomBytes(2 * MiB))],
  ['a compressed layer', () => imageWithFile(Buffer.alloc(8 * MiB))],
  ['a sparse file', () => ({ layers: [sparseTar()] })],
  [
    'a heap of empty files',
    () => ({ layers: [Array.from({ length: 1100 }, (_, n) => ({ path: `d/${n}` }))] }),
  ],
  [
    'a file in a closed folder',
    () => ({
      layers: [
        [
          { path: 'closed', type: 'directory', mode: 0 },
          { path: 'closed/big', content: Buffer.alloc(2 * MiB) },
        ],
      ],
    }),
  ],
])('%s that is over the bound is refused', async (_, spec) => {
  expect(await pull(spec(), { maxCacheBytes: MiB, pullTimeoutMs: 5000 })).toMatchObject({
    code: 'invalid',
    message: expect.stringContaining('larger than the image cache, which holds 1Mi'),
  });
});

test.each<[string, ImageSpec, RegExp]>([
  ['another architecture', { architecture: 'mips' }, /it is for "linux\/mips"/],
  ['a list without our architecture', { architecture: 'mips', listed: true }, /no image found/],
  ['a NUL', { env: { A: 'b\0c' } }, /config.Env.0: holds a NUL/],
  ['a wrong type', { rawConfig: { Cmd: 'sh' } }, /Cmd/],
  ['a wrong type, in the Docker format', { rawConfig: { Env: 7 }, format: 'docker' }, /Env/],
  ['a huge environment', { env: { A: 'x'.repeat(200_000) } }, /longer than 128Ki/],
  ['a layer that is no tar', { layers: [Buffer.alloc(2048, 'junk')] }, /a layer is unusable/],
  [
    'a crowded root',
    { layers: [Array.from({ length: 257 }, (_, n) => ({ path: `${n}` }))] },
    /more than 256/,
  ],
])('%s is the fault of the task', async (_, spec, message) => {
  const error = await pull({ ...imageWithFile('x'), ...spec });
  expect(error).toMatchObject({ code: 'invalid', message: expect.stringMatching(message) });
});
