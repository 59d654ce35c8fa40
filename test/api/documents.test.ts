import { describe, expect, test } from 'vitest';
import { readDocuments } from '../../src/api/documents.ts';
import { specSchema } from '../../src/api/spec.ts';
import { validate } from '../../src/primitives/validate.ts';

const TASKS = [
  { type: 'untrusted', cmd: 'echo é€😀' },
  { type: 'trusted', cmd: ['true'] },
];
const FORMATS = {
  'tasks.json': JSON.stringify(TASKS, null, 2),
  'tasks.jsonl': `${TASKS.map((task) => JSON.stringify(task)).join('\n\n')}\n`,
  'list.yaml': '- type: untrusted\n  cmd: echo é€😀\n- {type: trusted, cmd: [true]}\n',
  'documents.yml': '# two\n---\ntype: untrusted\ncmd: echo é€😀\n---\ntype: trusted\ncmd: [true]\n---\n',
};
const ENCODERS = {
  plainly: (text) => Buffer.from(text),
  'with a BOM, CRLF and blank lines': (text) =>
    Buffer.from(`\ufeff\n  \n${text}\n\n`.replaceAll('\n', '\r\n')),
  'with CR': (text) => Buffer.from(text.replaceAll('\n', '\r')),
  'as UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'as UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'as UTF-16 with no BOM': (text) => Buffer.from(text, 'utf16le'),
};
const read = async (text, name) => (await readDocuments(Buffer.from(text), name)).map(({ value }) => value);

describe.each(Object.entries(FORMATS))('%s', (name, text) => {
  test.each(Object.keys(ENCODERS))('is read from a file or a pipe when it is saved %s', async (how) => {
    for (const source of [name, 'standard input'])
      expect(await read(ENCODERS[how](text), source)).toEqual(TASKS);
  });
});

test.each([
  ['tasks.json', 8],
  ['tasks.jsonl', 3],
  ['list.yaml', 3],
  ['documents.yml', 7],
])('a field of %s is found on its line', async (name, line) => {
  const [, second] = await readDocuments(Buffer.from(FORMATS[name]), name);
  expect(second.lineOf(['cmd'])).toBe(line);
});

test('YAML keeps what looks like a number as typed, where only text makes sense', async () => {
  expect(
    await read(
      'id: 007\ncmd: [sleep, 1.10]\nenv: {A: true, B: 0x10}\npriority: 2\nmetadata: {id: 1}',
      'a.yaml',
    ),
  ).toEqual([
    { id: '007', cmd: ['sleep', '1.10'], env: { A: 'true', B: '0x10' }, priority: 2, metadata: { id: 1 } },
  ]);
});

test.each([
  ['a.json', '{\n"env": {"A": "hunter2"},\n}', /^a.json, line 3: is not valid JSON(?!.*hunter2)/],
  ['a.jsonl', '{"a": 1}\n\n{"env": hunter2}', /^a.jsonl, line 3: is not valid JSON(?!.*hunter2)/],
  ['a.yaml', 'a: 1\na: hunter2', /^a.yaml, line 2: is not valid YAML(?!.*hunter2)/],
  ['a.yaml', Buffer.from('a: 1\nb: caf\xe9', 'latin1'), /^a.yaml, line 2: is not valid UTF-8/],
  ['a.json', '{"a": NaN}', /has no NaN or Infinity/],
  ['a.json', '{"a": -Infinity}', /has no NaN or Infinity/],
  ['a.json', '{"a": True}', /write true, false and null/],
  ['a.json', "{'a': 1}", /straight double quotes/],
  ['a.json', '{"a": [1,\n]}', /line 2: .*remove the comma/],
  ['a.json', '// one\n{}', /has no comments/],
  ['a.json', '```json\n{}\n```', /Markdown fence/],
  ['a.yaml', '```yaml\na: 1\n```', /Markdown fence/],
  ['a.yaml', 'a:\u00a01\nb: 2', /line 1: .*no-break space/],
  ['a.json', '['.repeat(100_000), /^a.json, line 1: is nested more than 32 levels/],
])('a broken %s is refused with its line', async (name, text, message) => {
  await expect(read(text, name)).rejects.toThrow(message);
});

test('YAML keeps every name as typed, also behind an alias or a merge', async () => {
  const text = `
- &first
  id: 1
  type: 2.0
  image: 3.10
  queue: 007
  files: {1.10: a, 1.1: 1.50, 007: b, null: c, run: {base64: 1234, executable: true}}
  outputs: [1.10]
  capabilities: [010]
  egress: {allow: [10.10]}
  metadata: &numbers {01: 1.10, True: 2}
- {<<: *first, id: 1e3, after: [1], env: {<<: *numbers, 0x1: 1234567890123456789}}`;
  const [first, second] = await read(text, 'a.yaml');
  expect(first).toEqual({
    id: '1',
    type: '2.0',
    image: '3.10',
    queue: '007',
    files: { '1.10': 'a', '1.1': '1.50', '007': 'b', null: 'c', run: { base64: '1234', executable: true } },
    outputs: ['1.10'],
    capabilities: ['010'],
    egress: { allow: ['10.10'] },
    metadata: { '01': 1.1, True: 2 },
  });
  const env = { '01': '1.10', True: '2', '0x1': '1234567890123456789' };
  expect(second).toEqual({ ...first, id: '1e3', after: ['1'], env });
});

test('own keys win over merged ones, and an earlier merge over a later one', async () => {
  const [{ payload }] = await read(
    'payload: [&a {x: 1, y: 1}, &b {y: 2, z: 2}, {x: 0, <<: [*a, *b]}]',
    'a.yaml',
  );
  expect(payload[2]).toEqual({ x: 0, y: 1, z: 2 });
});

test('any number of tasks may share a base', async () => {
  const others = Array.from({ length: 2000 }, (_, id) => `- {<<: *base, id: ${id}}\n`);
  const tasks = await read(`- &base {type: job, env: {A: b}}\n${others.join('')}`, 'a.yaml');
  expect(tasks).toHaveLength(2001);
  expect(tasks.at(-1)).toEqual({ type: 'job', env: { A: 'b' }, id: '1999' });
});

/** Makes YAML that expands exponentially, because each level refers to the previous level ten times. */
function aliasBomb(first, wrap, levels = 10) {
  const level = (n) => `a${n + 1}: &a${n + 1} ${wrap(Array(10).fill(`*a${n}`).join(', '))}\n`;
  return `a0: &a0 ${first}\n${Array.from({ length: levels }, (_, n) => level(n)).join('')}`;
}
const indented = (levels) => Array.from({ length: levels }, (_, n) => `${' '.repeat(n)}a:\n`).join('');

test.each([
  ['a billion laughs', aliasBomb('lol', (all) => `[${all}]`), /expand to over 2000000 values/],
  ['a billion merges', aliasBomb('{}', (all) => `{<<: [${all}]}`), /expand to over 2000000 values/],
  [
    'a long text many times',
    aliasBomb('x'.repeat(1e5), (all) => `[${all}]`, 4),
    /expand to over 256Mi of text/,
  ],
  ['a list within itself', 'a: &a [*a]', /contains itself/],
  ['a merge of itself', 'a: &a {<<: *a}', /contains itself/],
  ['deep brackets', `a: ${'['.repeat(20_000)}${']'.repeat(20_000)}`, /nested more than 32 levels/],
  ['deep dashes', `${'- '.repeat(20_000)}a\n- b`, /nested more than 32 levels/],
  ['deep indentation', indented(2000), /nested more than 32 levels/],
  ['a long alias with no anchor', `a: *${'x'.repeat(1e5)}`, /no anchor/],
  ['a long tag', `a: !${'x'.repeat(1e5)} b`, /Unresolved tag/],
  ['a set', 'payload: !!set {a, b}', /JSON cannot hold/],
  ['a template that was not filled in', 'payload: {{name}}', /in quotes/],
])('YAML with %s gets a short error', async (_what, text, message) => {
  const error = await read(text, 'a.yaml').catch((thrown) => thrown);
  expect(error.message).toMatch(message);
  expect(error.message).toMatch(/^a.yaml, line \d+: .{1,250}$/);
});

test('the deepest task that is valid can be read from a list in either format', async () => {
  const text = `[{"type": "job", "payload": ${'['.repeat(31)}":1e400"${']'.repeat(31)}}]`;
  for (const name of ['a.json', 'a.yaml']) {
    const [task] = await read(text, name);
    expect(validate(specSchema, task)).toMatchObject(JSON.parse(text)[0]);
  }
});
