import { CofferdamError } from '../primitives/errors.ts';
import { encodingOf } from '../primitives/text.ts';
import { MiB } from '../primitives/units.ts';

const MAX_LINE_LENGTH = 64 * MiB;

/** Yields the lines of a text of any length, whichever encoding and line endings an editor or a shell gave it. */
export async function* readLines(chunks: AsyncIterable<Buffer>, source: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let partialLine = '';
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder(encodingOf(chunk, source));
    const [first = '', ...others] = decoder.decode(chunk, { stream: true }).split(/\r\n|[\r\n]/);
    const lines = [partialLine + first, ...others];
    partialLine = lines.pop() ?? '';
    yield* lines;
    if (partialLine.length > MAX_LINE_LENGTH)
      throw new CofferdamError('too_large', `${source} has a line too long to be an event.`);
  }
  yield partialLine + (decoder?.decode() ?? '');
}
