import { cpSync, existsSync, readdirSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { launch } from '../support/cli.ts';
import { scratchDir } from '../support/scratch.ts';

/** A copy of all that `run` needs, which has never run. */
function install() {
  const root = scratchDir();
  for (const path of ['dist/cofferdam.js', 'dist/run.js', 'package.json'])
    cpSync(packagePath(path), join(root, path));
  for (const path of ['node_modules', 'native']) symlinkSync(packagePath(path), join(root, path));
  const env = { PATH: process.env.PATH, COFFERDAM_DATA_DIR: scratchDir() };
  return {
    root,
    caches: join(root, '.cache'),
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

test('what a run compiled serves the next, and is made anew if it is cut short', async () => {
  const { caches, run } = install();
  await run();
  expect(readdirSync(caches)).toEqual([expect.stringContaining(process.version)]);
  const cache = join(caches, readdirSync(caches)[0]);
  const { ino, size } = statSync(cache);
  await run();
  expect(statSync(cache).ino).toBe(ino);

  truncateSync(cache, size >> 1);
  await run();
  expect(statSync(cache).size).toBeGreaterThan(size >> 1);
});

test('it runs from a read-only installation', async () => {
  const { root, caches, run } = install();
  await run(['bwrap', '--dev-bind', '/', '/', '--ro-bind', root, root]);
  expect(existsSync(caches)).toBe(false);
});
