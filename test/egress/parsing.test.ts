import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  CLOSED_ADDRESS,
  connectRequest,
  ESTABLISHED,
  echoServer,
  get,
  socksReply,
  socksRequest,
  startSession,
  tcpServer,
  webServer,
} from './loopback.ts';

const bytes = fc.uint8Array({ maxLength: 60 }).map((array) => Buffer.from(array).toString('latin1'));
const splitPoints = fc.array(fc.nat(1000), { maxLength: 12 });

function splitAt(text: string, at: number[]): string[] {
  const edges = [0, ...at.map((n) => n % (text.length + 1)).sort((a, b) => a - b)];
  return edges.map((start, index) => text.slice(start, edges[index + 1]));
}

test('a tunnel carries any bytes, however its handshake is cut up', async () => {
  const { port } = await echoServer();
  const { exchange } = startSession();
  const handshakes = fc.constantFrom(
    [connectRequest('open.test', port), ESTABLISHED],
    [socksRequest('open.test', port), socksReply(0)],
    [socksRequest([127, 0, 0, 1], port), socksReply(0)],
  );
  const property = fc.asyncProperty(
    handshakes,
    bytes,
    splitPoints,
    async ([request, successReply], payload, at) => {
      expect(await exchange(...splitAt(request + payload, at))).toBe(successReply + payload);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 150 });
});

test('a body arrives whole and ends where it should, however it is framed and cut up', async () => {
  const { port } = await webServer();
  const { exchange } = startSession();
  const pieces = fc.array(fc.oneof(fc.string({ minLength: 1 }), fc.constantFrom('\r\n', '0\r\n\r\n')));
  const property = fc.asyncProperty(pieces, fc.boolean(), splitPoints, async (pieces, chunked, at) => {
    const body = pieces.join('');
    const chunks = [...pieces, ''].map((piece) => `${piece.length.toString(16)}\r\n${piece}\r\n`).join('');
    const framed = chunked
      ? `Transfer-Encoding: chunked\r\n\r\n${chunks}`
      : `Content-Length: ${body.length}\r\n\r\n${body}`;
    const reply = await exchange(
      ...splitAt(`PUT http://open.test:${port}/ HTTP/1.1\r\n${framed}${get('open.test', port)}`, at),
    );
    expect(reply).toContain(`\r\n\r\nPUT / ${body}HTTP/1.1 200`);
    expect(reply).toMatch(/GET \/ $/);
  });
  await fc.assert(property, { seed: 6, numRuns: 100 });
});

test('any bytes get the same answer however they are cut up, one record, and no connection', async () => {
  const { port, sockets } = await tcpServer(undefined, CLOSED_ADDRESS);
  const requests = fc.constantFrom(
    '',
    get('shut.test', port, 'A: b\r\n'),
    connectRequest('shut.test', port),
    socksRequest('shut.test', port),
    socksRequest([127, 0, 0, 2], port),
  );
  const damaged = fc
    .tuple(requests, fc.nat(60), fc.nat(3), bytes)
    .map(([text, at, drop, junk]) => text.slice(0, at) + junk + text.slice(at + drop));
  const property = fc.asyncProperty(damaged.filter(Boolean), splitPoints, async (input, at) => {
    // Whatever the damage turns the request into, this policy lets nothing be dialled.
    const { exchange, records } = startSession({ allow: ['shut.test'] });
    expect(await exchange(...splitAt(input, at))).toBe(await exchange(input));
    const record = { allowed: false, host: expect.stringMatching(/^[!-~]{0,253}$/) };
    expect(records).toMatchObject([record, record]);
  });
  await fc.assert(property, { seed: 7, numRuns: 600 });
  expect(sockets).toEqual([]);
});
