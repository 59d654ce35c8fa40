import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  encodeFrame,
  encodeNumbers,
  FIRST_ACCEPTED_CHANNEL,
  FRAME,
  FrameDecoder,
  InitProtocolError,
  MAX_DATA_BYTES,
  PROTOCOL_VERSION,
  WINDOW_BYTES,
} from '../../src/runtimes/shared/init/frames.ts';
import { Init } from '../../src/runtimes/shared/init/init.ts';

const SEEDED = { seed: 20_260_101, numRuns: 300 };
const GREETING = encodeFrame(FRAME.ready, 0, encodeNumbers(PROTOCOL_VERSION));

/** Connects to a fake init that sends whatever the test pushes, which the real init cannot be made to do. */
function hostileInit() {
  const wire = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
  const init = new Init(wire);
  wire.push(GREETING);
  return { wire, init };
}

function* splitIntoChunks(bytes, chunkSizes) {
  for (let at = 0, i = 0; at < bytes.length; at += chunkSizes[i++ % chunkSizes.length])
    yield bytes.subarray(at, at + chunkSizes[i % chunkSizes.length]);
}

const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const payload = fc.oneof(
  fc.uint8Array({ maxLength: 30 }).map((bytes) => Buffer.from(bytes)),
  fc
    .array(fc.oneof(fc.nat(130), fc.nat(2 ** 32 - 1)), { maxLength: 6 })
    .map((values) => encodeNumbers(...values)),
  fc.constantFrom('f..\0', 'fa/b\0', 'xname\0', 'f\0').map((text) => Buffer.from(text)),
);
const frame = fc.record({
  type: fc.oneof(
    { weight: 9, arbitrary: fc.constantFrom(1, 2, 3, 4, 32, 33, 34, 35) },
    { weight: 1, arbitrary: fc.nat(255) },
  ),
  channel: fc.oneof(
    { weight: 9, arbitrary: fc.nat(10) },
    { weight: 1, arbitrary: fc.constantFrom(FIRST_ACCEPTED_CHANNEL, 2 ** 32 - 1) },
  ),
  payload,
});
const encoded = (frames) =>
  Buffer.concat(frames.map(({ type, channel, payload }) => encodeFrame(type, channel, payload)));

test('frames come out as they went in, however the bytes are cut', () => {
  const roundTrip = (frames, sizes) => {
    const decoder = new FrameDecoder();
    expect(
      [...splitIntoChunks(encoded(frames), sizes)].flatMap((chunk) => [...decoder.frames(chunk)]),
    ).toEqual(frames);
  };
  fc.assert(fc.property(fc.array(frame), chunkSizes, roundTrip), SEEDED);
});

test('an oversized frame is refused from its header alone', async () => {
  const refused = async (type, length) => {
    const { wire, init } = hostileInit();
    wire.push(Buffer.concat([Buffer.from([type]), encodeNumbers(1, length)]));
    expect((await init.closed).message).toMatch(/too long/);
  };
  await fc.assert(
    fc.asyncProperty(fc.nat(255), fc.integer({ min: MAX_DATA_BYTES + 1, max: 2 ** 32 - 1 }), refused),
    SEEDED,
  );
});

test('whatever the init sends, nothing is thrown, every call settles, and what it gives is well formed', async () => {
  const survives = async (frames, junk, sizes) => {
    const { wire, init } = hostileInit();
    const command = init.spawn(['x'], {});
    const calls = Promise.allSettled([
      command.exited,
      init.list('.'),
      init.readFile('a', 10),
      init.writeFile('a', Buffer.alloc(5), 0o644),
      init.killAll(),
      init.listen(1, (connection) => connection.resume()),
      command.stdout.toArray(),
    ]);
    for (const chunk of splitIntoChunks(Buffer.concat([encoded(frames), junk]), sizes)) wire.push(chunk);
    wire.push(null);

    const [exit, listing, file] = (await calls).map((call) => call.value);
    expect((await init.closed).message).toMatch(
      /^The (sandbox broke the protocol|connection to the sandbox ended)/,
    );
    expect(exit?.exitCode ?? 0).toBeLessThan(256);
    expect(file?.length ?? 0).toBeLessThanOrEqual(10);
    for (const { name } of listing ?? []) expect(name).not.toMatch(/^\.{0,2}$|\//);
  };
  await fc.assert(
    fc.asyncProperty(fc.array(frame, { maxLength: 12 }), fc.uint8Array(), chunkSizes, survives),
    {
      ...SEEDED,
      numRuns: 1500,
    },
  );
});

test.each([
  [
    'data past its credit',
    Array(WINDOW_BYTES / MAX_DATA_BYTES + 1).fill(encodeFrame(FRAME.data, 3, Buffer.alloc(MAX_DATA_BYTES))),
  ],
  ['credit that was never used', [encodeFrame(FRAME.credit, 2, encodeNumbers(1))]],
  ['data after the end', [encodeFrame(FRAME.end, 3), encodeFrame(FRAME.data, 3, Buffer.from('x'))]],
  ['an exit code out of range', [encodeFrame(FRAME.done, 1, encodeNumbers(256, 0))]],
  [
    'a connection that nobody listens for',
    [encodeFrame(FRAME.accepted, FIRST_ACCEPTED_CHANNEL, encodeNumbers(1))],
  ],
  ['a second greeting', [GREETING]],
])('%s ends the connection, and gives no exit', async (_, frames) => {
  const { wire, init } = hostileInit();
  const { exited } = init.spawn(['x'], {});
  wire.push(Buffer.concat(frames));
  await expect(exited).rejects.toBeInstanceOf(InitProtocolError);
  expect(wire.destroyed).toBe(true);
});

test('a flood of connections ends the connection', async () => {
  const { wire, init } = hostileInit();
  let accepted = 0;
  init.listen(1, () => accepted++);
  await nextTurn();
  wire.push(
    Buffer.concat(
      Array.from({ length: 5000 }, (_, i) =>
        encodeFrame(FRAME.accepted, FIRST_ACCEPTED_CHANNEL + i, encodeNumbers(1)),
      ),
    ),
  );
  expect(await init.closed).toBeInstanceOf(InitProtocolError);
  expect(accepted).toBeGreaterThan(1000);
  expect(accepted).toBeLessThanOrEqual(1024);
});
