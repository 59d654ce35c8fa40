import { Readable } from 'node:stream';
import type { CofferdamEvent } from '../api/events.ts';

/** This is short enough that neither a proxy nor our own client takes a quiet connection for dead. */
const KEEP_ALIVE_INTERVAL_MS = 20_000;

/** Encodes events as Server-Sent Events. */
export function eventStream(events: AsyncIterable<CofferdamEvent>): Readable {
  async function* frames() {
    yield ': subscribed\n\n';
    for await (const event of events) yield `event: ${event.event}\ndata: ${JSON.stringify(event)}\n\n`;
  }
  return withKeepAlive(frames(), ':\n\n');
}

/** Streams the frames, and inserts `filler` at intervals whenever no frame is waiting to be sent. */
export function withKeepAlive<Frame extends string | Buffer>(
  frames: AsyncIterable<Frame> | Frame[],
  filler: Frame,
): Readable {
  const stream = Readable.from(frames, { objectMode: false });
  const timer = setInterval(() => {
    if (stream.readableLength === 0) stream.unshift(filler);
  }, KEEP_ALIVE_INTERVAL_MS).unref();
  return stream.once('end', () => clearInterval(timer)).once('close', () => clearInterval(timer));
}
