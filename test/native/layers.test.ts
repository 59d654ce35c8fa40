import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join, parse } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { scratchDir } from '../support/scratch.ts';

const SOURCES = packagePath('native/init');
const FILES = readdirSync(SOURCES);
const read = (file) => readFileSync(join(SOURCES, file), 'utf8');
const moduleOf = (file) => parse(file).name;
/** The modules from top to bottom, as the opening comment of main.c lists them. */
const LAYERS = [...read('main.c').matchAll(/^ \* {3}(\w+) {2,}/gm)].map(([, name]) => name);
const isAbove = (one, other) => LAYERS.indexOf(one) < LAYERS.indexOf(other);

test('main.c lists every module of the init once', () => {
  expect(LAYERS.toSorted()).toEqual([...new Set(FILES.map(moduleOf))].sort());
});

test('no module includes the header of a module above it', () => {
  const upward = FILES.flatMap((file) =>
    [...read(file).matchAll(/^#include "(\w+)\.h"/gm)]
      .filter(([, included]) => isAbove(included, moduleOf(file)))
      .map(([, included]) => `${file} includes ${included}.h`),
  );
  expect(upward).toEqual([]);
});

test('no module uses a function or a variable of a module above it', () => {
  const cwd = scratchDir();
  const sources = FILES.filter((file) => file.endsWith('.c')).map((file) => join(SOURCES, file));
  execFileSync(process.env.CC || 'cc', ['-std=gnu11', '-c', ...sources], { cwd });
  // Each line has the form "FILE: NAME TYPE ...", and the type of a symbol that the file only uses is U.
  const listing = execFileSync('nm', ['-A', '-g', '-P', ...readdirSync(cwd)], { cwd, encoding: 'utf8' });
  const symbols = [...listing.matchAll(/^(\w+)\.o: (\S+) (\w)/gm)].map(([, module, name, type]) => ({
    module,
    name,
    isDefined: type !== 'U',
  }));
  const owners = new Map(
    symbols.filter(({ isDefined }) => isDefined).map(({ name, module }) => [name, module]),
  );
  const uses = symbols.filter(({ name, isDefined }) => !isDefined && owners.has(name));
  const upward = uses
    .filter(({ name, module }) => isAbove(owners.get(name), module))
    .map(({ name, module }) => `${module} uses ${name} of ${owners.get(name)}`);

  expect(uses).not.toEqual([]);
  expect(upward).toEqual([]);
});
