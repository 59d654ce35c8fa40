import { StringDecoder } from 'node:string_decoder';

export const toLine = (value: unknown) => `${JSON.stringify(value)}\n`;

/** For what our own servers send. A blank line only shows that the sender is still there. */
export async function* fromLines<Value>(pieces: AsyncIterable<Buffer>): AsyncGenerator<Value> {
  const decoder = new StringDecoder();
  let unfinished = '';
  for await (const piece of pieces) {
    const [first = '', ...others] = decoder.write(piece).split('\n');
    const lines = [unfinished + first, ...others];
    unfinished = lines.pop() ?? '';
    for (const line of lines) if (line) yield JSON.parse(line);
  }
}
