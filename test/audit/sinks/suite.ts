import { expect, onTestFinished, test } from 'vitest';
import { sinksFor } from '../../../src/wiring/sinks.ts';
import { configWith } from '../../support/system.ts';
import { eventsOf, newLog } from './blocks.ts';

/** Opens the one sink that the settings name, for the length of one test. */
export async function sinkWith(settings) {
  const [sink] = (await sinksFor(await configWith(settings))).values();
  onTestFinished(() => sink.close());
  return { ...sink, write: (blocks, signal = AbortSignal.timeout(60_000)) => sink.write(blocks, signal) };
}

const AWKWARD_TEXT =
  'NUL \0 \'single\' "double" \\ \\ud800 }{ ? $1 {a:String} \r\n{"checkpoint": \u2028 😀 FORMAT CSV';

/**
 * The tests that every sink must pass. `destination` creates an empty destination, and returns its `settings` and a
 * `read` function that lists its events in order. `isUtf8` says that it cannot store half a surrogate pair.
 */
export function sinkSuite(destination, { isUtf8 = true } = {}) {
  async function open() {
    const { settings, read } = await destination();
    const expectStored = (blocks) => expect.poll(read).toEqual(eventsOf(blocks));
    return { ...newLog(), sink: await sinkWith(settings), settings, read, expectStored };
  }

  test('keeps every field, and tells null from zero and from empty', async () => {
    const { sink, block, expectStored } = await open();
    const full = {
      key_id: 'key',
      action: 'execute',
      status: 'failure',
      error: 'exit 1',
      duration_ms: 2 ** 33,
      workload_type: 'untrusted',
      attempt: 2,
      image_name: 'python:3',
      image_digest: 'sha256:00',
      isolation: 'gvisor',
      spec_snapshot: { cmd: ['true'], env: ['A'] },
      metadata: { a: [1, null] },
      cpu_seconds: 0.123,
      cpu_usage_percent: 199.9,
      memory_usage_mb: 1.5,
      cost_estimate_usd: 1.25e-7,
      network_bytes_in: 2 ** 40,
      network_bytes_out: 1,
      disk_io_read_mb: 0.1,
      disk_io_write_mb: 3,
      details: { reason: 'exited', exitCode: 1 },
    };
    const blocks = [block(full, { workload_id: null }, { error: '', cpu_seconds: 0, metadata: {} })];
    await sink.write(blocks);
    await expectStored(blocks);
  });

  test("keeps a task's text, whatever is in it", async () => {
    const { sink, block, read } = await open();
    const odd = (text) => ({ workload_id: text, error: text, metadata: { [text]: text }, details: { text } });
    const blocks = [block(odd(AWKWARD_TEXT), odd('\\\ud83d half \udc00'), {})];
    await sink.write(blocks);
    const [whole, halves, after] = eventsOf(blocks);
    const mended = isUtf8 ? odd('\\\ufffd half \ufffd') : {};
    await expect.poll(read).toEqual([whole, { ...halves, ...mended }, after]);
  });

  test('has each event once after a replay that is cut differently, and after a change of leader', async () => {
    const { sink, settings, blocks, expectStored } = await open();
    const all = blocks(12);
    await sink.write(all.slice(0, 5));
    await expectStored(all.slice(0, 5));
    await sink.write(all.slice(0, 3));
    await sink.write(all.slice(3, 8));
    await (await sinkWith(settings)).write(all.slice(6));
    await expectStored(all);
  });

  test('takes a replay while the first call is still under way', async () => {
    const { sink, blocks, expectStored } = await open();
    const all = blocks(6);
    await Promise.all([sink.write(all.slice(0, 4)), sink.write(all)]);
    await expectStored(all);
  });

  test('takes a full batch, and an event of two megabytes', async () => {
    const { sink, block, blocks, expectStored } = await open();
    const all = [...blocks(2, 2500), block({ spec_snapshot: { cmd: 'echo "€"; '.repeat(150_000) } }, {})];
    await sink.write(all);
    await expectStored(all);
  });

  test('takes a second log, though its numbers start again', async () => {
    const { sink, blocks, read } = await open();
    const before = blocks(3);
    const after = newLog('2026-03-01T00:00:00.000Z').blocks(2);
    await sink.write(before);
    await sink.write(after);
    const ids = (events) => events.map((event) => event.event_id).sort();
    await expect.poll(async () => ids(await read())).toEqual(ids(eventsOf([...before, ...after])));
  });

  test('gives up with the reason of its signal, and works afterwards', async () => {
    const { sink, blocks, expectStored } = await open();
    const all = blocks(2);
    const reason = new Error('too late');
    await expect(sink.write(all, AbortSignal.abort(reason))).rejects.toBe(reason);
    const controller = new AbortController();
    const writing = sink.write(all, controller.signal);
    controller.abort(reason);
    await expect(writing).rejects.toBe(reason);
    await sink.write(all);
    await expectStored(all);
  });
}
