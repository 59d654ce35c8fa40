import { Readable } from 'node:stream';
import type { CofferdamEvent } from '../api/events.ts';

/** Often enough that no proxy, nor our own client, takes the connection for dead. */
const KEEP_ALIVE = 20_000;

export function eventStream(events: AsyncIterable<CofferdamEvent>): Readable {
  async function* frames() {
    yield ': subscribed\n\n';
    for await (const event of events) yield `event: ${event.event}\ndata: ${JSON.stringify(event)}\n\n`;
  }
  return keptAlive(frames(), ':\n\n');
}

/** Sends `filler` between frames while there are none. */
export function keptAlive<Frame extends string | Buffer>(
  frames: AsyncIterable<Frame> | Frame[],
  filler: Frame,
): Readable {
  const stream = Readable.from(frames, { objectMode: false });
  const timer = setInterval(() => stream.readableLength === 0 && stream.unshift(filler), KEEP_ALIVE).unref();
  return stream.once('end', () => clearInterval(timer)).once('close', () => clearInterval(timer));
}
