import { StringDecoder } from 'node:string_decoder';

export const toLine = (value: unknown) => `${JSON.stringify(value)}\n`;

/**
 * Parses JSON Lines from Cofferdam's own servers, and so sets no limits. A blank line is a keep-alive, and is
 * skipped.
 */
export async function* fromLines<Value>(chunks: AsyncIterable<Buffer>): AsyncGenerator<Value> {
  const decoder = new StringDecoder();
  let partialLine = '';
  for await (const chunk of chunks) {
    const [first = '', ...others] = decoder.write(chunk).split('\n');
    const lines = [partialLine + first, ...others];
    partialLine = lines.pop() ?? '';
    for (const line of lines) if (line) yield JSON.parse(line);
  }
}
