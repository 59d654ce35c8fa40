import { describe, expect, test } from 'vitest';
import { readDocuments } from '../../src/tasks/documents.ts';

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
const SAVED = {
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
  test.each(Object.keys(SAVED))('saved %s, named or piped', async (how) => {
    for (const source of [name, 'standard input'])
      expect(await read(SAVED[how](text), source)).toEqual(TASKS);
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
  ['a.json', '['.repeat(100_000), /^a.json: is not valid JSON/],
])('a broken %s is refused with its line', async (name, text, message) => {
  await expect(read(text, name)).rejects.toThrow(message);
});
