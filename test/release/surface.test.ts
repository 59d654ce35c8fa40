import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { lostNames, narrowedSchemas } from './compare.js';
import { readPacked } from './packed-json.js';
import { here, RELEASES, THIS_PACKAGE } from './product.js';
import { compileErrors, programFor } from './program.js';
import { readSurface } from './surface.js';

describe.each(RELEASES)('of release %s', (release) => {
  const stored = (name) => readPacked(here(`${release}/${name}.json`));

  test('no export, command, setting, metric, route or tool is lost or narrowed', {
    timeout: 300_000,
  }, async () => {
    const names = stored('names');
    const settingNames = Object.keys(names).flatMap((name) => /^option (.*)/.exec(name)?.[1] ?? []);
    const today = await readSurface(THIS_PACKAGE, settingNames);
    expect([...lostNames(names, today.names), ...narrowedSchemas(stored('schemas'), today.schemas)]).toEqual(
      [],
    );
  });

  test('a program that uses all of the declarations still compiles', async () => {
    expect(await compileErrors(programFor(stored('declarations')), THIS_PACKAGE)).toEqual([]);
  });
});

test('a program that relies on the released type parameters still compiles', async () => {
  expect(await compileErrors(readFileSync(here('generics.ts'), 'utf8'), THIS_PACKAGE)).toEqual([]);
});
