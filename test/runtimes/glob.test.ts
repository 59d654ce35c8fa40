import fc from 'fast-check';
import { expect, test } from 'vitest';
import { descend, matchesName } from '../../src/runtimes/shared/glob.ts';

test('a name matches as the equivalent regular expression would', () => {
  const text = (...letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 8 });
  const agrees = (pattern, name) => {
    const expression = new RegExp(`^${pattern.replaceAll('*', '.*').replaceAll('?', '.')}$`, 'u');
    expect(matchesName(pattern, name)).toBe(expression.test(name));
  };
  fc.assert(fc.property(text('a', '😀', '*', '?'), text('a', 'b', '😀', '*'), agrees), {
    seed: 7,
    numRuns: 3000,
  });
});

test('a pattern that would hang a regular expression just fails', () => {
  expect(matchesName(`${'*a'.repeat(60)}b`, 'a'.repeat(255))).toBe(false);
});

test.each([
  ['*.png', 'a.png', true],
  ['*.png', 'out/a.png', false],
  ['**/*.png', 'a.png', true],
  ['**/*.png', 'x/y/a.png', true],
  ['out/**', 'out/x/a', true],
  ['a/**/b', 'a/x/y/c', false],
])('%s against %s is %s', (pattern, path, matches) => {
  expect(path.split('/').reduce(descend, [pattern]).includes('')).toBe(matches);
});
