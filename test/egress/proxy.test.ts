import { once } from 'node:events';
import type { Socket } from 'node:net';
import { describe, expect, test } from 'vitest';
import { deferred } from '../../src/resilience/wait.ts';
import {
  CLOSED_ADDRESS,
  connectRequest,
  ESTABLISHED,
  echoServer,
  get,
  OPEN_ADDRESS,
  readAll,
  readUntil,
  socksReply,
  socksRequest,
  startSession,
  tcpServer,
} from './loopback.ts';

describe.each([
  { protocol: 'http', requestFor: get, refusal: (rule: string) => `(egress rule ${rule})\r\n` },
  { protocol: 'connect', requestFor: connectRequest, refusal: (rule: string) => `(egress rule ${rule})\r\n` },
  { protocol: 'socks5', requestFor: socksRequest, refusal: () => socksReply(2) },
])('over $protocol', ({ protocol, requestFor, refusal }) => {
  test.each([
    ['anything, by an empty allow-list', [], 'open.test', 'allow-list'],
    ['a port that the rule does not name', ['open.test:1'], 'open.test', 'allow-list'],
    ['a name that is not listed', ['open.test'], 'secret.evil.test', 'allow-list'],
    ['a NUL before an allowed name', ['*.test'], 'evil\0.open.test', 'malformed'],
    ['an escape before an allowed name', ['*.test'], 'evil%00.open.test', 'malformed'],
    ['credentials before an allowed name', ['*.test'], 'evil@open.test', 'malformed'],
    ['a fragment before an allowed name', ['*.test'], 'evil#.open.test', 'malformed'],
    ['a carriage return before an allowed name', ['*.test'], 'evil\r.open.test', 'malformed'],
  ])('refuses %s, and looks nothing up', async (_, allow, host, rule) => {
    const server = await tcpServer();
    const { exchange, lookup, records } = startSession({ allow });
    expect(await exchange(requestFor(host, server.port))).toContain(refusal(rule));
    expect(records).toMatchObject([
      { protocol, host: expect.stringMatching(/^[!-~]+$/), allowed: false, rule },
    ]);
    expect(lookup).not.toHaveBeenCalled();
    expect(server.sockets).toEqual([]);
  });

  test.each(['shut.test', CLOSED_ADDRESS, '2130706434', '0177.0.0.02', '[::ffff:7f00:2]'])(
    'refuses %s as not public',
    async (host) => {
      const server = await tcpServer(undefined, CLOSED_ADDRESS);
      const { exchange, records } = startSession();
      expect(await exchange(requestFor(host, server.port))).toContain(refusal('non-public'));
      expect(records).toMatchObject([{ allowed: false, rule: 'non-public:127.0.0.0/8' }]);
      expect(server.sockets).toEqual([]);
    },
  );
});

test('a refusal names its rule in the status line and the body, and shows the address only in the audit log', async () => {
  const { port } = await tcpServer(undefined, CLOSED_ADDRESS);
  const { exchange, records } = startSession();
  const reason = `shut.test:${port} resolves to an address that is not public (egress rule non-public)`;
  const lines = (await exchange(connectRequest('shut.test', port))).split('\r\n');
  expect([lines[0], lines.at(-1)]).toEqual([`HTTP/1.1 403 ${reason}`, `Cofferdam: ${reason}\n`]);
  expect(records).toMatchObject([{ address: CLOSED_ADDRESS }]);
});

describe('a tunnel', () => {
  test('carries bytes that were sent before it was established, and is audited', async () => {
    const { port } = await tcpServer(async (socket) => socket.end(`got ${await readAll(socket)}`, 'latin1'));
    const { exchange, records, session } = startSession();
    expect(await exchange(`${connectRequest('OPEN.test.', port)}\xff\0`)).toBe(`${ESTABLISHED}got \xff\0`);
    expect(await session.close()).toEqual({ bytesIn: 6, bytesOut: 2 });
    expect(records).toEqual([
      {
        host: 'open.test',
        port,
        protocol: 'connect',
        address: OPEN_ADDRESS,
        allowed: true,
        rule: `internal:${OPEN_ADDRESS}`,
        bytesIn: 6,
        bytesOut: 2,
        durationMs: expect.any(Number),
        count: 1,
      },
    ]);
  });

  test('still carries an upload after the server has closed its side', async () => {
    const upload = deferred<string>();
    const { port } = await tcpServer((socket) =>
      readAll(socket.end('bye')).then(upload.resolve, upload.reject),
    );
    const sandbox = startSession().connect();
    sandbox.write(connectRequest(OPEN_ADDRESS, port));
    expect(await readAll(sandbox)).toBe(`${ESTABLISHED}bye`);
    sandbox.end('x'.repeat(8e6));
    expect((await upload.promise).length).toBe(8e6);
  });

  test('takes no more from the server than the sandbox reads', async () => {
    const flood = Buffer.alloc(32 << 20);
    const { port } = await tcpServer((socket) => socket.end(flood));
    const { connect, exchange, session } = startSession();
    connect().write(connectRequest(OPEN_ADDRESS, port));
    // By the time a second tunnel has carried it all, the first would have too, if nothing held it back.
    expect((await exchange(connectRequest(OPEN_ADDRESS, port))).length).toBe(
      ESTABLISHED.length + flood.length,
    );
    expect((await session.close()).bytesIn - flood.length).toBeLessThan(1 << 20);
  });

  test('is cut, not ended, when the server resets', async () => {
    const { port } = await tcpServer((socket) => socket.on('data', () => socket.resetAndDestroy()));
    const { connect, records } = startSession();
    const sandbox = connect();
    sandbox.write(`${connectRequest(OPEN_ADDRESS, port)}hello`);
    await expect(readAll(sandbox)).rejects.toThrow('Premature close');
    expect(records).toMatchObject([{ allowed: true, error: 'ECONNRESET' }]);
  });

  test('lets go of the server when the sandbox vanishes', async () => {
    const accepted = deferred<Socket>();
    const { port } = await tcpServer(accepted.resolve);
    const sandbox = startSession().connect();
    sandbox.write(connectRequest(OPEN_ADDRESS, port));
    await readUntil(sandbox, ESTABLISHED);
    sandbox.destroy();
    expect(await readAll(await accepted.promise)).toBe('');
  });
});

describe('SOCKS5', () => {
  const mapped = [...Array(10).fill(0), 255, 255, 127, 0, 0, 1];

  test.each([['open.test'], [[127, 0, 0, 1]], [mapped]])('reaches %j', async (host) => {
    const { port } = await echoServer();
    expect(await startSession().exchange(socksRequest(host, port), 'ping')).toBe(`${socksReply(0)}ping`);
  });

  test.each([
    ['a name that does not exist', socksRequest('missing.test', 80), socksReply(4)],
    ['port 0', socksRequest('open.test', 0), socksReply(2)],
    ['BIND', socksRequest('missing.test', 80, 2), socksReply(7)],
    ['UDP', socksRequest('missing.test', 80, 3), socksReply(7)],
    ['an unknown address type', '\x05\x01\x00\x05\x01\x00\x09', socksReply(8)],
    ['a client that insists on a password', '\x05\x01\x02', '\x05\xff'],
  ])('refuses %s', async (_, request, reply) => {
    expect(await startSession().exchange(request)).toBe(reply);
  });
});

describe('a session', () => {
  test('bounds its connections, says why, and takes more once one has closed', async () => {
    const { port, sockets } = await echoServer();
    const { connect, exchange, records } = startSession(undefined, { maxConnections: 1 });
    const first = connect();
    expect(await exchange(connectRequest(OPEN_ADDRESS, port))).toContain('(egress rule connection-limit)');
    expect(records).toMatchObject([{ host: OPEN_ADDRESS, allowed: false, rule: 'connection-limit' }]);
    expect(sockets).toEqual([]);
    await readAll(first.end());
    await expect.poll(() => exchange(connectRequest(OPEN_ADDRESS, port))).toBe(ESTABLISHED);
  });

  test('drops a flood of connections past the bound, and counts them', async () => {
    const { connect, session, records } = startSession(undefined, { maxConnections: 4 });
    for (let i = 0; i < 1020; i++) connect();
    await session.close();
    expect(records).toHaveLength(101);
    expect(records.reduce((sum, { count }) => sum + count, 0)).toBe(1000);
  });

  test.each(['CONNECT open', '\x05\x01'])('cuts a handshake that stops at %j', async (start) => {
    const { connect, records } = startSession(undefined, { handshakeMs: 20 });
    const sandbox = connect();
    sandbox.write(start);
    await once(sandbox, 'close');
    expect(records).toMatchObject([{ rule: 'malformed', error: 'ETIMEDOUT' }]);
  });

  test('hangs up on a connection that says nothing', async () => {
    expect(await readAll(startSession(undefined, { handshakeMs: 20 }).connect())).toBe('');
  });

  test('on close, cuts and audits what is open or still resolving, and takes nothing more', async () => {
    const { port } = await echoServer();
    const { connect, session, records, lookup } = startSession();
    const open = connect();
    open.write(`${connectRequest(OPEN_ADDRESS, port)}ping`);
    await readUntil(open, 'ping');
    const asked = deferred<AbortSignal>();
    lookup.mockImplementation((_, signal) => new Promise(() => asked.resolve(signal)));
    connect().write(connectRequest('slow.test', port));
    const signal = await asked.promise;

    expect(await session.close()).toEqual({ bytesIn: 4, bytesOut: 4 });
    expect(signal.aborted).toBe(true);
    expect(records.map(({ host, error }) => `${host} ${error}`).sort()).toEqual([
      `${OPEN_ADDRESS} ECONNABORTED`,
      'slow.test ECONNABORTED',
    ]);
    await once(connect(), 'close');
  });
});

test('a bad setting is refused by name', () => {
  expect(() => startSession('none', { maxConnections: 0 })).toThrow('egress.maxConnections');
  expect(() => startSession('none', { sourceAddress: 'eth0' })).toThrow('egress.sourceAddress');
});
