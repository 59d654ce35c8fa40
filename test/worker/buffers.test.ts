import { once } from 'node:events';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { Notices } from '../../src/ledger/postgres/notices.ts';
import { compacted } from '../../src/primitives/bytes.ts';
import { Outbox } from '../../src/queue/redis/outbox.ts';
import { deferred } from '../../src/resilience/wait.ts';
import { collectOutcome } from '../../src/sandboxes/command-handle.ts';
import { Recorder } from '../../src/worker/recorder.ts';
import { serve } from '../support/server.ts';
import { newDatabase } from '../support/stores.ts';

const MiB = 1024 * 1024;
const WAIT = { wait: '50s' };

test('a subscriber that stops reading is kept 32Mi of events, and is told how many it missed', async () => {
  const value = 'x'.repeat(1_000_000);
  let plane: unknown;
  const { url, apiKey } = await serve({}, (given) => {
    plane = given;
    plane.register('large', () => value);
    plane.register('small', () => {});
  });
  const request = get(`${url}/api/v1/events?events=task.completed`, {
    headers: { authorization: `Bearer ${apiKey}` },
  });
  const [response] = await once(request, 'response');
  onTestFinished(() => void response.destroy());
  for (let i = 0; i < 80; i++) await plane.submit({ type: 'large' }, WAIT);
  await plane.submit({ type: 'small' }, WAIT);

  const counts = { received: 0, missed: 0 };
  for await (const line of createInterface({ input: response })) {
    if (!line.startsWith('data: ')) continue;
    const { type, result, missed = 0 } = JSON.parse(line.slice('data: '.length));
    counts.missed += missed;
    if (type === 'small') break;
    if (result.value === value) counts.received++;
  }
  // The kernel's socket buffers take a few more than the queue does.
  expect(counts.received).toBeGreaterThanOrEqual(33);
  expect(counts.received).toBeLessThan(60);
  expect(counts.received + counts.missed).toBe(80);
});

/** A recorder whose ledger answers only when the test lets it. */
function stalledRecorder() {
  const answer = deferred();
  const reports = [];
  const refusals = [];
  const write = (report) => reports.push(report) && answer.promise;
  const recorder = new Recorder({}, write, (error) => refusals.push(error.message));
  return { recorder, reports, refusals, resume: () => answer.resolve(true) };
}

test('an attempt is stopped when 8Mi of its audit notes wait for the ledger, and none is lost', async () => {
  const { recorder, reports, refusals, resume } = stalledRecorder();
  const note = { action: 'command_start', status: 'success', details: { cmd: '界'.repeat(MiB / 4) } };
  for (let i = 0; i < 10; i++) recorder.note(note);
  expect(refusals).toEqual([]);
  for (let i = 0; i < 2; i++) recorder.note(note);
  expect(refusals).toEqual(['Over 8Mi of audit events were waiting for the ledger.']);
  resume();
  await recorder.flush();
  expect(reports.flatMap(({ notes }) => notes)).toHaveLength(12);
});

test('output that comes a byte at a time is held back after some thousand pieces', async () => {
  const { recorder, resume } = stalledRecorder();
  let pieces = 1;
  while (!recorder.output('stdout', Buffer.from('x'))) pieces++;
  expect(pieces).toBe(8192);
  resume();
  await recorder.close();
});

test('a byte of output does not keep the chunk that it came in', () => {
  const kept = compacted(Buffer.alloc(65_536, 'x').subarray(7, 8));
  expect([kept.toString(), kept.buffer.byteLength]).toEqual(['x', 1]);
});

test("a command's outcome keeps the first 16Mi of each stream", async () => {
  async function* events() {
    yield { event: 'stderr', base64: btoa('a') };
    for (const letter of 'abcd') yield { event: 'stdout', base64: btoa(letter.repeat(6 * MiB)) };
    yield { event: 'end', reason: 'exited', exitCode: 0, signal: null };
  }
  const { stdout, stderr, truncated } = await collectOutcome(undefined, events(), {});
  expect([stdout.length, stdout.indexOf('c'), stdout.at(-1)]).toEqual([16 * MiB, 12 * MiB, 'c']);
  expect([stderr, truncated]).toEqual(['a', true]);
});

test('changes are only counted while Postgres has yet to answer for 4Mi of notices', async () => {
  const address = { ...newDatabase(), timeoutMs: 30_000 };
  const heard = [];
  const sender = new Notices(address, () => {});
  for (const notices of [sender, new Notices(address, (change) => heard.push(change))]) {
    onTestFinished(() => notices.close());
    await notices.start();
  }
  const change = { kind: 'ended', task: { result: { value: 'x'.repeat(7000) } } };
  for (let i = 0; i < 1000; i++) sender.publish([change]);
  await expect.poll(() => heard.at(-1).missed).toBeGreaterThan(400);
  expect(heard.filter(({ kind }) => kind === 'ended').length + heard.at(-1).missed).toBe(1000);
});

test.each([
  { queues: 5000, tasksEach: 1, sent: 1000 },
  { queues: 2, tasksEach: 10_000, sent: 4000 },
  { queues: 120, tasksEach: 1000, sent: 100_000 },
])("the outbox for Redis holds $sent of $queues queues' tasks", async ({ queues, tasksEach, sent }) => {
  let published = 0;
  const outbox = new Outbox({ withdraw() {}, publish: (_topic, uids) => (published += uids.length) });
  for (let queue = 0; queue < queues; queue++)
    for (let uid = 0; uid < tasksEach; uid++)
      outbox.enqueue({ type: 'job', queue: `${queue}` }, `${uid}`, true);
  await outbox.flushed();
  expect(published).toBe(sent);
});
