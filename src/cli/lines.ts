import { CofferdamError } from '../primitives/errors.ts';
import { encodingOf } from '../primitives/text.ts';
import { MiB } from '../primitives/units.ts';

const MAX_LINE = 64 * MiB;

/** The lines of a text of any length, however an editor or a shell has saved it. */
export async function* linesIn(pieces: AsyncIterable<Buffer>, source: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  for await (const piece of pieces) {
    decoder ??= new TextDecoder(encodingOf(piece, source));
    const [first = '', ...others] = decoder.decode(piece, { stream: true }).split(/\r\n|[\r\n]/);
    const lines = [rest + first, ...others];
    rest = lines.pop() ?? '';
    yield* lines;
    if (rest.length > MAX_LINE)
      throw new CofferdamError('too_large', `${source} has a line too long to be an event.`);
  }
  yield rest + (decoder?.decode() ?? '');
}
