import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readDocuments } from '../../src/api/documents.ts';
import { specSchema } from '../../src/api/spec.ts';
import { parseJson } from '../../src/primitives/json-text.ts';
import { validate } from '../../src/primitives/validate.ts';

const read = async (text, name) =>
  validate(specSchema, (await readDocuments(Buffer.from(text), name))[0].value);

describe.each([
  ['a.json', (field, literal) => `{\n"type": "job", "${field}": {"a": [0,\n ${literal}]}}`],
  ['a.jsonl', (field, literal) => `{"type":"job","${field}":{"a":[0,${literal}]}}\n{}`],
  ['a.yaml', (field, literal) => `type: job\n${field}:\n  a: [0, ${literal}]`],
])('in %s', (name, write) => {
  test.each([
    '1234567890123456789',
    '-9007199254740993',
    '9223372036854775808',
    '9007199254.740993123',
    '0.1234567890123456789',
    '1.00000000000000000001',
    '1e400',
    '-1E+400',
    '1e-400',
    '1.2345e-323',
  ])('%s is refused', async (literal) => {
    for (const field of ['payload', 'metadata']) {
      await expect(read(write(field, literal), name)).rejects.toMatchObject({
        code: 'invalid',
        issues: [{ path: [field, 'a', 1], message: expect.stringMatching(/kept exactly.*in quotes/) }],
      });
    }
  });

  test.each([
    '0.1',
    '1.0',
    '1e21',
    '1E+021',
    '0.30000000000000004',
    '9007199254740992',
    '1000000000000000000000000',
    '1.5000000000000000000000',
    '0.00000000000000000000125',
    '1.7976931348623157e308',
    '5e-324',
    '0e999',
    '"1234567890123456789"',
    '"[1234567890123456789]"',
  ])('%s is kept', async (literal) => {
    expect((await read(write('payload', literal), name)).payload).toEqual({ a: [0, JSON.parse(literal)] });
  });
});

test('every double is accepted as JSON writes it, and an integer only if it comes back the same', async () => {
  const payloadOf = async (literal) => (await parseJson(`{"payload":${literal}}`, 'it')).payload;
  const finite = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((value) => value !== 0);
  const property = fc.asyncProperty(finite, fc.bigInt(0n, 10n ** 17n), async (double, integer) => {
    expect(await payloadOf(double)).toBe(double);
    expect(await payloadOf(double.toExponential())).toBe(double);
    expect(typeof (await payloadOf(integer)) === 'number').toBe(String(Number(integer)) === String(integer));
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('an amount may have more digits than are kept, and a repeated key hides no number', async () => {
  const spec = await read('{"type":"job","resources":{"cpus":0.33333333333333333333}}', 'a.json');
  expect(spec.resources.cpus).toBe(1 / 3);
  await expect(read('{"type":"job","payload":1,"payload":1e-400}', 'a.json')).rejects.toThrow(/kept exactly/);
  expect((await read('{"type":"job","payload":[1e-400],"payload":1}', 'a.json')).payload).toBe(1);
});

test("YAML's own spellings of a number follow the same rule", async () => {
  const payloadOf = async (text, head = '') =>
    (await read(`${head}type: job\npayload: ${text}`, 'a.yaml')).payload;
  expect(await payloadOf('[0x10, 0o17, +1.50, .5, 1.]')).toEqual([16, 15, 1.5, 0.5, 1]);
  expect(await payloadOf('[1_000, 010, 1:30]', '%YAML 1.1\n---\n')).toEqual([1000, 8, 90]);
  await expect(payloadOf('0xFFFFFFFFFFFFFFFF')).rejects.toThrow(/^payload: .*kept exactly/);
  await expect(payloadOf('[.inf]')).rejects.toThrow('payload[0]: must be plain JSON, not Infinity');
  const aliased = 'type: job\nid: &id 1234567890123456789\npayload: {user: *id}';
  await expect(read(aliased, 'a.yaml')).rejects.toThrow(/^payload.user: .*kept exactly/);
});

test('a number of ten million digits is refused', async () => {
  await expect(read(`{"type":"job","payload":0.${'1'.repeat(1e7)}}`, 'a.json')).rejects.toThrow(
    /kept exactly/,
  );
});
