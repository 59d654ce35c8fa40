import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { linesOf } from '../../../src/audit/export.ts';
import { scratchDir } from '../../support/scratch.ts';
import { newLog } from './blocks.ts';
import { sinkSuite, sinkWith } from './suite.ts';

const textOf = (blocks) => blocks.map(linesOf).join('');

function destination(options = {}) {
  const directory = join(scratchDir(), 'audit');
  const path = join(directory, 'audit.jsonl');
  const texts = () => {
    const [current, ...rotated] = readdirSync(directory).sort();
    return [...rotated, current].map((name) => readFileSync(join(directory, name), 'utf8'));
  };
  const read = () =>
    texts()
      .flatMap((text) => text.split('\n').slice(0, -1))
      .map((line) => JSON.parse(line))
      .filter((line) => !line.checkpoint);
  return { settings: { auditFile: { path, ...options } }, directory, path, texts, read };
}

async function open(options = {}) {
  const place = destination(options);
  return { ...place, ...newLog(), sink: await sinkWith(place.settings) };
}

sinkSuite(destination, { isUtf8: false });

test('rotates between blocks, and keeps the newest files, for its owner alone', async () => {
  const { sink, blocks, texts, directory, path } = await open({ size: '3Ki', keep: 2 });
  const all = blocks(9);
  await sink.write(all.slice(0, 3));
  await sink.write(all.slice(3));
  expect(readdirSync(directory).sort()).toEqual(['audit.jsonl', 'audit.jsonl.000003', 'audit.jsonl.000004']);
  expect(texts()).toEqual([all.slice(4, 6), all.slice(6, 8), all.slice(8)].map(textOf));
  expect(statSync(path).mode & 0o777).toBe(0o600);
});

test('removes no file but its own', async () => {
  const { sink, blocks, directory } = await open({ size: '1Ki', keep: 1 });
  const others = ['audit.jsonl.000001.gz', 'audit.jsonl.1', 'other.jsonl.000001'];
  mkdirSync(directory);
  for (const name of others) writeFileSync(join(directory, name), '');
  await sink.write(blocks(4));
  expect(readdirSync(directory).sort()).toEqual(['audit.jsonl', 'audit.jsonl.000003', ...others].sort());
});

test('starts a new file where another replica has written the blocks between', async () => {
  const { sink, blocks, texts } = await open();
  const all = blocks(5);
  await sink.write(all.slice(0, 2));
  await sink.write(all.slice(3));
  expect(texts()).toEqual([all.slice(0, 2), all.slice(3)].map(textOf));
});

test('mends a file that was torn at any point, or filled up with zeros', async () => {
  const { sink, block, blocks, directory, path, texts } = await open();
  const all = [...blocks(1), block({ error: '€'.repeat(30_000) }), ...blocks(1, 3000)];
  const whole = Buffer.from(textOf(all));
  const ends = all.map((_, i) => Buffer.byteLength(textOf(all.slice(0, i + 1))));
  const cuts = [0, 5, 50_000, ...ends.flatMap((end) => [end - 300, end - 20, end - 1, end, end + 1])];
  mkdirSync(directory);
  for (const [i, cut] of cuts.entries()) {
    writeFileSync(path, Buffer.concat([whole.subarray(0, cut), Buffer.alloc(i % 2 ? 0 : 100)]));
    await sink.write(all);
    expect([texts().length, readFileSync(path).equals(whole)], `cut at ${cut}`).toEqual([1, true]);
  }
});

test('knows what it has after a crash in the middle of a rotation', async () => {
  const { sink, blocks, path, texts } = await open();
  const all = blocks(3);
  await sink.write(all.slice(0, 2));
  renameSync(path, `${path}.000001`);
  await sink.write(all);
  expect(texts()).toEqual([all.slice(0, 2), all.slice(2)].map(textOf));
});

test('leaves a file that is not an audit log as it is, and goes on once it is gone', async () => {
  const { sink, blocks, directory, path, texts } = await open();
  const all = blocks(1);
  mkdirSync(directory);
  writeFileSync(path, '{"level":30}\n');
  await expect(sink.write(all)).rejects.toThrow(`${path}: it holds something other than an audit log`);
  expect(texts()).toEqual(['{"level":30}\n']);
  rmSync(path);
  await sink.write(all);
  expect(texts()).toEqual([textOf(all)]);
});
