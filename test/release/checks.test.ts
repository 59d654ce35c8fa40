// Proves that each check of the released surface fails when the surface narrows, and passes when it grows.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lostNames, narrowedSchemas } from './compare.js';
import { readDeclarations } from './declarations.js';
import { readPacked } from './packed-json.js';
import { here, inScratchDir, node, THIS_PACKAGE } from './product.js';
import { compileErrors, programFor } from './program.js';

describe('names', () => {
  const released = readPacked(here('v0.1.0/names.json'));

  test.each([
    ['exports of cofferdam', 'Client'],
    ['exports of cofferdam/resilience', 'retry'],
    ['command cofferdam run', '-o for --output'],
    ['command cofferdam keys list', '--limit VALUE'],
    ['environment variables', 'DATABASE_URL'],
    ['option egress.deny', 'the config file'],
    ['option role', "'worker'"],
    ['metric control_plane_task_failures_total', 'label error_type'],
    ['metric control_plane_audit_sink_lag', 'gauge'],
    ['route GET /health', 'calls with no key'],
  ])('%s may gain, but must keep %s', (name, use) => {
    const withUses = (uses) => lostNames(released, { ...released, [name]: uses, another: [] });
    expect(withUses([...released[name], 'more'])).toEqual([]);
    expect(withUses(released[name].filter((other) => other !== use))).toEqual([`${name} has lost ${use}`]);
    expect(withUses(undefined)).toEqual([`${name} is gone`]);
  });

  test('a command may gain optional arguments and flags, but not required ones', () =>
    inScratchDir(async (folder) => {
      symlinkSync(join(THIS_PACKAGE, 'node_modules'), join(folder, 'node_modules'));
      async function commandsOf(declaration) {
        const bin = join(folder, 'bin.mjs');
        writeFileSync(
          bin,
          `import { Command } from 'commander'; new Command('get')${declaration}.parseAsync();`,
        );
        return JSON.parse((await node([here('probes/commands.js'), bin])).stdout);
      }
      const before = await commandsOf(".arguments('<id>').option('--wait [time]')");
      const grown = await commandsOf(".arguments('<id> [more]').option('-w, --wait [time]').option('--all')");
      const narrowed = await commandsOf(".arguments('<id> <more>').requiredOption('--wait <time>')");
      expect(lostNames(before, grown)).toEqual([]);
      expect(lostNames(before, narrowed)).toEqual(
        ['1 arguments', 'no flags', '--wait'].map((use) => `command get has lost ${use}`),
      );
    }));
});

describe('schemas', () => {
  const string = { type: 'string' };
  const nullable = { anyOf: [string, { type: 'null' }] };
  const oneOf = (...values) => ({ ...string, enum: values });
  const object = (properties, ...required) => ({ type: 'object', properties, required });
  const changes = (side, before, after) =>
    narrowedSchemas({ a: { [side]: before } }, { a: { [side]: after } });

  // The reverse of each change that narrows is a change that grows.
  test.each([
    ['request', object({ b: string }), object({}), '.b is gone'],
    ['request', object({ b: string }), object({ b: string }, 'b'), '.b is now required'],
    ['request', oneOf('x', 'y'), oneOf('x'), ' has lost the value y'],
    ['request', string, oneOf('x'), ' now takes only some values'],
    ['request', nullable, string, ' can no longer be null'],
    ['request', { type: 'number' }, { type: 'integer' }, ' can no longer be number'],
    ['request', { ...string, maxLength: 9 }, { ...string, maxLength: 8 }, ' has another maxLength'],
    ['request', { type: 'number' }, { type: 'number', minimum: 0 }, ' has another minimum'],
    ['request', string, { ...string, pattern: 'x' }, ' has another pattern'],
    ['reply', object({ b: string }), object({}), '.b is gone'],
    ['reply', object({ b: string }, 'b'), object({ b: string }), '.b may now be missing'],
    ['reply', oneOf('x', 'y'), oneOf('x'), ' has lost the value y'],
    ['reply', { type: 'array', items: string }, { type: 'array', items: nullable }, '[] can now be null'],
  ])('a %s of %j may not become %j', (side, wide, narrow, problem) => {
    expect(changes(side, wide, narrow)).toEqual([`a: ${side}${problem}`]);
    expect(changes(side, narrow, wide)).toEqual([]);
  });

  test.each([
    ['an event', '"breaker.half_open"', /GET \/api\/v1\/events.* has lost the value breaker.half_open/],
    ['an audit action', '"audit_prune"', /reply.*action has lost the value audit_prune/],
    ['an error code', '"storage_full"', /reply.*code has lost the value storage_full/],
    ['a route', '"route GET /health"', /route GET \/health is gone/],
    ["an MCP tool's argument", '"language"', /MCP tool run_code: request.language is gone/],
  ])('the stored ones notice the renaming of %s', (_what, name, problem) => {
    const released = readPacked(here('v0.1.0/schemas.json'));
    const renamed = JSON.parse(JSON.stringify(released).replaceAll(name, '"renamed"'));
    expect(narrowedSchemas(released, renamed).join('\n')).toMatch(problem);
  });
});

describe('declarations', () => {
  // Each pair is a type, and a narrower one. The reverse of each change only grows the surface.
  const PAIRS = {
    method: ['{ a(): void; b(): void }', '{ a(): void }'],
    optionalInput: ['(o: { a?: string; b?: string }) => void', '(o: { a?: string }) => void'],
    requiredInput: ['(o: { a?: string }) => void', '(o: { a: string }) => void'],
    requiredArgument: ['(a?: string) => void', '(a: string) => void'],
    inputOfMethod: ['{ a(b: string | number): void }', '{ a(b: string): void }'],
    inputEnum: ["(a: { b: 'x' | 'y' }[]) => void", "(a: { b: 'x' }[]) => void"],
    overload: ['{ (a: string): void; (a: number): void }', '{ (a: string): void }'],
    optionalOutput: ['() => Promise<{ a: string; b?: string }>', '() => Promise<{ a: string }>'],
    nullOutput: ['() => { a: string }[]', '() => { a: string | null }[]'],
    outputEnum: ["() => 'x' | 'y' | 'z'", "() => 'x' | 'y'"],
    event: [
      "() => { is: 'x'; a: string } | { is: 'y'; b: string } | { is: 'z' }",
      "() => { is: 'x'; a: string } | { is: 'y' }",
    ],
    callbackArgument: ['(f: (c: { a: 1; b: 1 }) => void) => void', '(f: (c: { a: 1 }) => void) => void'],
    callbackResult: ['(f: () => string | number) => void', '(f: () => string) => void'],
    construction: ['new (a?: string) => { b: string }', 'new (a: string) => { b: string }'],
  };

  test('a narrower export fails to compile, and a wider one compiles', () =>
    inScratchDir(async (folder) => {
      function packageOf(side, more) {
        const root = join(folder, `${side}`);
        const exports = { '.': { types: './index.d.ts', default: './index.js' } };
        const values = Object.entries(PAIRS).map(([name, pair]) => `export const ${name}: ${pair[side]};`);
        mkdirSync(root);
        writeFileSync(join(root, 'package.json'), JSON.stringify({ type: 'module', exports }));
        writeFileSync(join(root, 'index.d.ts'), [...values, more].join('\n'));
        return root;
      }
      const wide = packageOf(0, 'export type Gone = string; export class Hidden { #a; b: string }');
      const narrow = packageOf(1, 'export class Hidden { #renamed; b: string }');
      const errors = async (from, to) => compileErrors(programFor(await readDeclarations(from)), to);

      const broken = (await errors(wide, narrow)).map(
        (error) => /^cofferdam (\w+)/.exec(error)?.[1] ?? error,
      );
      expect(new Set(broken)).toEqual(new Set([...Object.keys(PAIRS), 'Gone']));
      expect(await errors(narrow, wide)).toEqual([]);
    }));
});
