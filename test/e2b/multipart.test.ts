import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { filesInForm } from '../../src/server/e2b/multipart.ts';

test('a form gives back its files, however it is cut into pieces', async () => {
  const content = fc
    .array(fc.constantFrom('\r\n', '--', '\r\n------formdata', 'é', '\0'))
    .map((parts) => parts.join(''));
  const files = fc.array(fc.tuple(fc.constantFrom('a', 'd/"é";\n.txt'), content), {
    minLength: 1,
    maxLength: 3,
  });
  await fc.assert(
    fc.asyncProperty(files, fc.integer({ min: 1, max: 200 }), async (sent, size) => {
      const form = new FormData();
      for (const [name, text] of sent) form.append('file', new Blob([text]), name);
      const encoded = new Response(form);
      const body = Buffer.from(await encoded.arrayBuffer());
      const pieces = Array.from({ length: Math.ceil(body.length / size) }, (_, i) =>
        body.subarray(i * size, (i + 1) * size),
      );
      const received = [];
      for await (const { name, bytes } of filesInForm(
        Readable.from(pieces),
        encoded.headers.get('content-type'),
      ))
        received.push([name, String(await buffer(bytes))]);
      expect(received).toEqual(sent);
    }),
  );
});
