import { StringDecoder } from 'node:string_decoder';
import type { CofferdamEvent } from '../api/events.ts';

/** Reads our own server-sent events, in which one `data` line holds all of an event. An abort just ends them. */
export async function* parseEvents(
  first: Buffer,
  rest: AsyncGenerator<Buffer>,
  signal?: AbortSignal,
): AsyncGenerator<CofferdamEvent> {
  const decoder = new StringDecoder();
  let unfinished = '';
  try {
    for (let piece: Buffer | undefined = first; piece; piece = (await rest.next()).value) {
      const lines = (unfinished + decoder.write(piece)).split('\n');
      unfinished = lines.pop() ?? '';
      for (const line of lines) if (line.startsWith('data: ')) yield JSON.parse(line.slice('data: '.length));
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  } finally {
    await rest.return(undefined);
  }
}
