import { StringDecoder } from 'node:string_decoder';
import type { CofferdamEvent } from '../api/events.ts';

/**
 * Parses Cofferdam's own server-sent events, in which one `data` line holds a whole event. An abort ends the stream
 * with no error.
 */
export async function* parseEvents(
  first: Buffer,
  rest: AsyncGenerator<Buffer>,
  signal?: AbortSignal,
): AsyncGenerator<CofferdamEvent> {
  const decoder = new StringDecoder();
  let partialLine = '';
  try {
    for (let chunk: Buffer | undefined = first; chunk; chunk = (await rest.next()).value) {
      const lines = (partialLine + decoder.write(chunk)).split('\n');
      partialLine = lines.pop() ?? '';
      for (const line of lines) if (line.startsWith('data: ')) yield JSON.parse(line.slice('data: '.length));
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  } finally {
    await rest.return(undefined);
  }
}
