import { cpSync, existsSync, readdirSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { launch } from '../support/cli.ts';
import { scratchDir } from '../support/scratch.ts';

/** Makes a fresh copy of the files that `run` needs, with no compile cache. */
function install() {
  const root = scratchDir();
  for (const path of ['dist/cofferdam.js', 'dist/run.js', 'package.json'])
    cpSync(packagePath(path), join(root, path));
  for (const path of ['node_modules', 'native']) symlinkSync(packagePath(path), join(root, path));
  const env = { PATH: process.env.PATH, COFFERDAM_DATA_DIR: scratchDir() };
  return {
    root,
    cacheDir: join(root, '.cache'),
    async run(wrap = []) {
      const argv = [
        process.execPath,
        join(root, 'dist/cofferdam.js'),
        'run',
        '--type',
        'trusted',
        'echo',
        'é',
      ];
      expect(await launch([...wrap, ...argv], { env }).done).toMatchObject({
        code: 0,
        stdout: 'é\n',
        stderr: '',
      });
    },
  };
}

test('the compile cache of one run is reused by the next, and is rebuilt if it is truncated', async () => {
  const { cacheDir, run } = install();
  await run();
  expect(readdirSync(cacheDir)).toEqual([expect.stringContaining(process.version)]);
  const cache = join(cacheDir, readdirSync(cacheDir)[0]);
  const { ino, size } = statSync(cache);
  await run();
  expect(statSync(cache).ino).toBe(ino);

  truncateSync(cache, size >> 1);
  await run();
  expect(statSync(cache).size).toBeGreaterThan(size >> 1);
});

test('run works from a read-only installation', async () => {
  const { root, cacheDir, run } = install();
  await run(['bwrap', '--dev-bind', '/', '/', '--ro-bind', root, root]);
  expect(existsSync(cacheDir)).toBe(false);
});
