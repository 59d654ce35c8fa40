import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonical, canonicalEvent } from '../../src/api/canonical.ts';

test.each([
  [{ b: 1, a: [{ d: null, c: undefined }] }, '{"a":[{"d":null}],"b":1}'],
  [{ a: { z: 1, y: 2 }, b: [undefined] }, '{"a":{"y":2,"z":1},"b":[null]}'],
  // JavaScript keeps such keys in the order of their numbers.
  [{ 9: 0, 10: 0, '': 0 }, '{"":0,"10":0,"9":0}'],
  // Keys are sorted by UTF-16 units, and not by code points.
  [{ '\uff5e': 0, '\u{1f600}': 0 }, '{"\u{1f600}":0,"\uff5e":0}'],
  [[1e21, 1e-7, -0, '\n\u001f"é'], '[1e+21,1e-7,0,"\\n\\u001f\\"é"]'],
])('the canonical form of %j is %s', (value, text) => {
  expect(canonical(value)).toBe(text);
});

test('the order of keys makes no difference, and nothing is lost', () => {
  const reversed = (_key, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value;
  const property = fc.property(fc.json(), (json) => {
    const text = canonical(JSON.parse(json));
    expect(canonical(JSON.parse(json, reversed))).toBe(text);
    expect(canonical(JSON.parse(text))).toBe(text);
    expect(JSON.parse(text)).toEqual(JSON.parse(json));
  });
  fc.assert(property, { seed: 8785, numRuns: 300 });
});

test('an event loses its top-level nulls, and keeps nested nulls', () => {
  expect(canonicalEvent({ error: null, details: { signal: null } })).toBe('{"details":{"signal":null}}');
});
