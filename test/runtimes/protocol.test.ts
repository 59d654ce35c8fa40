import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  Decoder,
  encode,
  FIRST_ACCEPTED,
  FRAME,
  InitProtocolError,
  MAX_DATA,
  numbers,
  VERSION,
  WINDOW,
} from '../../src/runtimes/shared/init/frames.ts';
import { Init } from '../../src/runtimes/shared/init/init.ts';

const SEEDED = { seed: 20_260_101, numRuns: 300 };
const GREETING = encode(FRAME.ready, 0, numbers(VERSION));

/** An init that says whatever the test wants, which the real one cannot be made to. */
function hostileInit() {
  const wire = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
  const init = new Init(wire);
  wire.push(GREETING);
  return { wire, init };
}

function* chopped(bytes, cuts) {
  for (let at = 0, i = 0; at < bytes.length; at += cuts[i++ % cuts.length])
    yield bytes.subarray(at, at + cuts[i % cuts.length]);
}

const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const payload = fc.oneof(
  fc.uint8Array({ maxLength: 30 }).map((bytes) => Buffer.from(bytes)),
  fc.array(fc.oneof(fc.nat(130), fc.nat(2 ** 32 - 1)), { maxLength: 6 }).map((values) => numbers(...values)),
  fc.constantFrom('f..\0', 'fa/b\0', 'xname\0', 'f\0').map((text) => Buffer.from(text)),
);
const frame = fc.record({
  type: fc.oneof(
    { weight: 9, arbitrary: fc.constantFrom(1, 2, 3, 4, 32, 33, 34, 35) },
    { weight: 1, arbitrary: fc.nat(255) },
  ),
  channel: fc.oneof(
    { weight: 9, arbitrary: fc.nat(10) },
    { weight: 1, arbitrary: fc.constantFrom(FIRST_ACCEPTED, 2 ** 32 - 1) },
  ),
  payload,
});
const encoded = (frames) =>
  Buffer.concat(frames.map(({ type, channel, payload }) => encode(type, channel, payload)));

test('frames come out as they went in, however the bytes are cut', () => {
  const roundTrip = (frames, sizes) => {
    const decoder = new Decoder();
    expect([...chopped(encoded(frames), sizes)].flatMap((chunk) => [...decoder.frames(chunk)])).toEqual(
      frames,
    );
  };
  fc.assert(fc.property(fc.array(frame), cuts, roundTrip), SEEDED);
});

test('an oversized frame is refused from its header alone', async () => {
  const refused = async (type, length) => {
    const { wire, init } = hostileInit();
    wire.push(Buffer.concat([Buffer.from([type]), numbers(1, length)]));
    expect((await init.closed).message).toMatch(/too long/);
  };
  await fc.assert(
    fc.asyncProperty(fc.nat(255), fc.integer({ min: MAX_DATA + 1, max: 2 ** 32 - 1 }), refused),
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
      init.sweep(),
      init.listen(1, (connection) => connection.resume()),
      command.stdout.toArray(),
    ]);
    for (const chunk of chopped(Buffer.concat([encoded(frames), junk]), sizes)) wire.push(chunk);
    wire.push(null);

    const [exit, listing, file] = (await calls).map((call) => call.value);
    expect((await init.closed).message).toMatch(
      /^The (sandbox broke the protocol|connection to the sandbox ended)/,
    );
    expect(exit?.exitCode ?? 0).toBeLessThan(256);
    expect(file?.length ?? 0).toBeLessThanOrEqual(10);
    for (const { name } of listing ?? []) expect(name).not.toMatch(/^\.{0,2}$|\//);
  };
  await fc.assert(fc.asyncProperty(fc.array(frame, { maxLength: 12 }), fc.uint8Array(), cuts, survives), {
    ...SEEDED,
    numRuns: 1500,
  });
});

test.each([
  ['data past its credit', Array(WINDOW / MAX_DATA + 1).fill(encode(FRAME.data, 3, Buffer.alloc(MAX_DATA)))],
  ['credit that was never used', [encode(FRAME.credit, 2, numbers(1))]],
  ['data after the end', [encode(FRAME.end, 3), encode(FRAME.data, 3, Buffer.from('x'))]],
  ['an exit code out of range', [encode(FRAME.done, 1, numbers(256, 0))]],
  ['a connection that nobody listens for', [encode(FRAME.accepted, FIRST_ACCEPTED, numbers(1))]],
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
      Array.from({ length: 5000 }, (_, i) => encode(FRAME.accepted, FIRST_ACCEPTED + i, numbers(1))),
    ),
  );
  expect(await init.closed).toBeInstanceOf(InitProtocolError);
  expect(accepted).toBeGreaterThan(1000);
  expect(accepted).toBeLessThanOrEqual(1024);
});
