import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import {
  CLOSED_ADDRESS,
  get,
  listen,
  readAll,
  readUntil,
  startSession,
  tcpServer,
  webServer,
} from './loopback.ts';

const post = (port: number, rest: string) => `POST http://open.test:${port}/up?a=1 HTTP/1.1\r\n${rest}`;
const serverAnswering = (response: string) =>
  tcpServer((socket) => socket.once('data', () => socket.end(response)));

test('sets Host from the target, and drops what is meant for the proxy', async () => {
  const { port, headers } = await webServer();
  const sent = [
    'Host: shut.test',
    'Proxy-Authorization: x',
    'Proxy-Connection: keep-alive',
    'Connection: X-Hop, Content-Length',
    'X-Hop: 1',
    'Upgrade: h2c',
    'TE: trailers',
    'X-Kept:  voil\xc3\xa0 ',
    'Content-Length: 2',
  ];
  const reply = await startSession().exchange(post(port, `${sent.join('\r\n')}\r\n\r\nhi`));
  expect(reply).toMatch(/^HTTP\/1\.1 200 OK\r\n.*\r\n\r\nPOST \/up\?a=1 hi$/s);
  expect(headers).toEqual([
    { host: `open.test:${port}`, 'x-kept': 'voil\xc3\xa0', 'content-length': '2', connection: 'close' },
  ]);
});

test('checks and audits every request of a kept-alive connection on its own', async () => {
  const open = await webServer();
  const shut = await webServer(CLOSED_ADDRESS);
  const { exchange, records } = startSession();
  const reply = await exchange(get('open.test', open.port).repeat(2) + get('shut.test', shut.port));
  expect(reply.match(/HTTP\/1\.1 \d+/g)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 200', 'HTTP/1.1 403']);
  expect(records.map(({ allowed }) => allowed)).toEqual([true, true, false]);
  expect(records[0]?.bytesOut).toBe(open.sockets[0]?.bytesRead);
  expect(records[0]?.bytesIn).toBe(open.sockets[0]?.bytesWritten);
  expect(shut.sockets).toEqual([]);
});

test('streams both bodies, after passing on 100 Continue', async () => {
  const { port } = await listen(createServer((request, response) => request.pipe(response)));
  const sandbox = startSession().connect();
  sandbox.write(post(port, 'Expect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n'));
  await readUntil(sandbox, '100 Continue');
  sandbox.write('5;note=1\r\nfirst\r\n');
  expect(await readUntil(sandbox, 'first\r\n')).toContain('Transfer-Encoding: chunked');
  sandbox.write('4\r\nlast\r\n0\r\nTrailer: x\r\n\r\n');
  expect(await readUntil(sandbox, '0\r\n\r\n')).toBe('4\r\nlast\r\n0\r\n\r\n');
});

test('an answer that comes before the body ends the connection, so the rest is not read as a request', async () => {
  const { port } = await serverAnswering('HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n');
  const sandbox = startSession().connect();
  sandbox.write(post(port, 'Content-Length: 1000\r\n\r\n'));
  expect(await readAll(sandbox)).toBe(
    'HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n',
  );
});

test.each([
  ['HEAD', '1.1', '200 OK\r\nContent-Length: 9', '', 'keep-alive'],
  ['GET', '1.1', '304 Not Modified', '', 'keep-alive'],
  ['GET', '1.1', '200 OK', 'up to the close', 'close'],
  ['GET', '1.0', '200 OK\r\nContent-Length: 2', 'hi', 'close'],
])(
  'passes on the response to %s over HTTP/%s that starts %j, and says whether the connection stays open',
  async (method, version, head, body, connection) => {
    const { port } = await serverAnswering(`HTTP/1.0 ${head}\r\nKeep-Alive: timeout=5\r\n\r\n${body}`);
    const reply = await startSession().exchange(`${method} http://open.test:${port} HTTP/${version}\r\n\r\n`);
    expect(reply).toBe(`HTTP/1.1 ${head}\r\nConnection: ${connection}\r\n\r\n${body}`);
  },
);

test('a response that stops short cuts the connection', async () => {
  const { port } = await serverAnswering('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nshort');
  await expect(startSession().exchange(get('open.test', port))).rejects.toThrow('Premature close');
});

test.each(['', 'SSH-2.0\r\n', 'HTTP/1.1 101 Switching\r\n\r\n'])(
  'an origin that answers %j is a 502',
  async (answer) => {
    const { port } = await serverAnswering(answer);
    const sandbox = startSession().connect();
    sandbox.write(get('open.test', port));
    expect(await readUntil(sandbox, '\r\n')).toMatch(/^HTTP\/1\.1 502 no valid response from open\.test/);
  },
);

test.each(['zz\r\n', '1\r\nlong\r\n', `1;${'x'.repeat(2000)}`])('a bad chunk is a 400 (%#)', async (body) => {
  const { port } = await webServer();
  const sandbox = startSession().connect();
  sandbox.write(post(port, `Transfer-Encoding: chunked\r\n\r\n${body}`));
  expect(await readUntil(sandbox, '\r\n')).toMatch(/^HTTP\/1\.1 400 /);
});

test.each([
  ['a path with no host', 'GET / HTTP/1.1\r\nHost: a.test\r\n\r\n'],
  ['an https URL', 'GET https://a.test/ HTTP/1.1\r\n\r\n'],
  ['CONNECT with no port', 'CONNECT a.test HTTP/1.1\r\n\r\n'],
  ['a TLS handshake', '\x16\x03\x01'],
  ['a control character in the path', 'GET http://a.test/\r/ HTTP/1.1\r\n\r\n'],
  ['a length and chunks', get('a.test', 80, 'Content-Length: 1\r\nTransfer-Encoding: chunked\r\n')],
  ['two lengths', get('a.test', 80, 'Content-Length: 1\r\nContent-Length: 2\r\n')],
  ['a negative length', get('a.test', 80, 'Content-Length: -1\r\n')],
  ['a folded header', get('a.test', 80, 'A: b\r\n c\r\n')],
  ['a space before the colon', get('a.test', 80, 'Content-Length : 1\r\n')],
  ['a carriage return in a header', get('a.test', 80, 'A: b\rC: d\r\n')],
  ['an endless line', `GET http://a.test/${'a'.repeat(70_000)}`],
  ['headers that are too long together', get('a.test', 80, `A: ${'b'.repeat(1000)}\r\n`.repeat(70))],
  ['too many headers', get('a.test', 80, 'A: b\r\n'.repeat(300))],
])('%s is a 400, without waiting for more', async (_, request) => {
  const { connect, records, lookup } = startSession();
  const sandbox = connect();
  sandbox.write(request, 'latin1');
  expect(await readAll(sandbox)).toMatch(/^HTTP\/1\.1 400 /);
  expect(records).toMatchObject([{ allowed: false, rule: 'malformed' }]);
  expect(lookup).not.toHaveBeenCalled();
});
