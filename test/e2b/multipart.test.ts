import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { filesInForm } from '../../src/server/e2b/multipart.ts';

const FORM_TYPE = 'multipart/form-data; boundary=b';
const partStart = (name) => `--b\r\nContent-Disposition: form-data; name="file"; filename="${name}"\r\n\r\n`;

function inChunks(body, size) {
  const count = Math.ceil(body.length / size);
  return Readable.from(Array.from({ length: count }, (_, i) => body.subarray(i * size, (i + 1) * size)));
}

/** Adds the name and the text of each file that arrives whole to `received`. */
async function readForm(chunks, contentType, received = []) {
  for await (const { name, bytes } of filesInForm(chunks, contentType))
    received.push([name, String(await buffer(bytes))]);
  return received;
}

test('a form yields its files with their paths, wherever its chunks are split', async () => {
  const content = fc
    .array(fc.constantFrom('\r\n', '--', '\r\n------formdata', 'é', '\0'))
    .map((parts) => parts.join(''));
  const name = fc.constantFrom('a', 'd/"é";\n.txt', '/tmp/../日本\\語');
  const files = fc.array(fc.tuple(name, content), { minLength: 1, maxLength: 3 });
  await fc.assert(
    fc.asyncProperty(files, fc.integer({ min: 1, max: 200 }), async (sent, chunkSize) => {
      const form = new FormData();
      for (const [name, text] of sent) form.append('file', new Blob([text]), name);
      const encoded = new Response(form);
      const body = Buffer.from(await encoded.arrayBuffer());
      expect(await readForm(inChunks(body, chunkSize), encoded.headers.get('content-type'))).toEqual(sent);
    }),
  );
});

test('a form that is cut short at any byte is refused, and no part of a file passes for the whole', async () => {
  const body = Buffer.from(`${partStart('a')}whole\r\n${partStart('b')}whole\r\n--b--`);
  for (let length = 0; length < body.length; length++) {
    for (const chunkSize of [1, 1000]) {
      const received = [];
      const chunks = inChunks(body.subarray(0, length), chunkSize);
      await expect(readForm(chunks, FORM_TYPE, received)).rejects.toThrow(/cut short/);
      for (const [, text] of received) expect(text).toBe('whole');
    }
  }
});

test.each([
  ['no boundary', 'multipart/form-data', '', /with a boundary/],
  ['a field', FORM_TYPE, '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\nx\r\n--b--', /not a file/],
  ['no Content-Disposition', FORM_TYPE, '--b\r\nA: b\r\n\r\nx\r\n--b--', /holds no file/],
])('a form with %s is refused', async (_what, contentType, body, message) => {
  await expect(readForm(inChunks(Buffer.from(body), 1000), contentType)).rejects.toThrow(message);
});

test.each([
  ['one large file', 'x'.repeat(65_536)],
  ['many small files', `\r\n${partStart('small')}x`.repeat(1000)],
])(
  'a form of %s is read no faster than its files are, and not at all once the reader stops',
  async (_what, chunk) => {
    let chunksRead = 0;
    let isClosed = false;
    async function* body() {
      try {
        yield Buffer.from(partStart('first'));
        for (; chunksRead < 100; chunksRead++) yield Buffer.from(chunk);
      } finally {
        isClosed = true;
      }
    }
    const files = filesInForm(body(), FORM_TYPE);
    await files.next();
    for (let turn = 0; turn < 200; turn++) await nextTurn();
    await files.return();
    await expect.poll(() => isClosed).toBe(true);
    expect(chunksRead).toBeLessThan(5);
  },
);
