import type { Socket } from 'node:net';
import { describe, expect, test } from 'vitest';
import { createDialer, type DialerOptions } from '../../src/egress/dial.ts';
import type { Policy } from '../../src/egress/policy.ts';
import { deferred } from '../../src/resilience/wait.ts';
import {
  CLOSED_ADDRESS,
  echoServer,
  fakeLookup,
  OPEN_ADDRESS,
  policyOpening,
  readAll,
  readUntil,
  tcpServer,
} from './loopback.ts';

function setUp(options: Partial<DialerOptions> = {}) {
  const lookup = fakeLookup();
  const dialer = createDialer({ policy: policyOpening(OPEN_ADDRESS), lookup, ...options });
  const dialAs = (tenant: string) => dialer.forTask({ tenant, egress: { allow: ['*.test'] } });
  return { lookup, dialAs, dial: dialAs('acme') };
}

test('resolves once and dials that address, so a second answer has to pass the check itself', async () => {
  const { port } = await echoServer();
  const shut = await tcpServer(undefined, CLOSED_ADDRESS, port);
  const { dial, lookup } = setUp();
  lookup.mockResolvedValueOnce([OPEN_ADDRESS]).mockResolvedValue([CLOSED_ADDRESS]);
  expect(await readAll((await dial('rebind.test', port)).socket.end('ping'))).toBe('ping');
  expect(lookup).toHaveBeenCalledOnce();
  await expect(dial('rebind.test', port)).rejects.toMatchObject({
    decision: { allowed: false, address: CLOSED_ADDRESS },
  });
  expect(shut.sockets).toEqual([]);
});

test('falls back over the addresses that passed the check, and over no other', async () => {
  const { port } = await echoServer();
  const shut = await tcpServer(undefined, CLOSED_ADDRESS, port);
  const deaf = '127.0.0.3';
  const { dial, lookup } = setUp({ policy: policyOpening(OPEN_ADDRESS, deaf) });
  lookup
    .mockResolvedValueOnce([CLOSED_ADDRESS, 'junk', deaf, OPEN_ADDRESS])
    .mockResolvedValueOnce([deaf, CLOSED_ADDRESS]);
  const { socket, decision } = await dial('many.test', port);
  socket.destroy();
  expect(decision.address).toBe(OPEN_ADDRESS);
  await expect(dial('many.test', port)).rejects.toThrow(
    /^could not connect to many\.test:\d+: ECONNREFUSED$/,
  );
  expect(shut.sockets).toEqual([]);
});

test('leaves from the source address', async () => {
  const { port } = await tcpServer((socket) => socket.end(`${socket.remoteAddress}`));
  const { socket } = await setUp({ sourceAddress: '127.0.0.9' }).dial('open.test', port);
  expect(await readAll(socket.end())).toBe('127.0.0.9');
});

test('a name that does not exist trips no breaker', async () => {
  const { dial } = setUp();
  for (let i = 0; i < 20; i++)
    await expect(dial('missing.test', 80)).rejects.toMatchObject({ code: 'ENOTFOUND' });
});

test('look-ups that hang are cancelled, and open the breaker of that tenant and name alone', async () => {
  const { dial, dialAs, lookup } = setUp({ lookupMs: 5 });
  lookup.mockReturnValue(new Promise(() => {}));
  for (let i = 0; i < 5; i++)
    await expect(dial('slow.test', 80)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  await expect(dial('SLOW.test.', 81)).rejects.toMatchObject({ code: 'BREAKER_OPEN' });
  expect(lookup.mock.calls.map(([, signal]) => signal.aborted)).toEqual(Array(5).fill(true));
  await expect(dial('other.test', 80)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  await expect(dialAs('globex')('slow.test', 80)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
});

describe('through an upstream proxy', () => {
  /**
   * This verdict treats loopback as public, so connections go to the upstream. These upstreams connect to nothing.
   */
  const allowed = () => ({ allowed: true, rule: 'public', internal: false }) as const;
  const policy: Policy = {
    ...policyOpening(),
    filterFor: () => ({ beforeResolving: allowed, afterResolving: allowed }),
  };

  async function startUpstream(answer: (socket: Socket) => unknown, options: Partial<DialerOptions> = {}) {
    const head = deferred<string>();
    const server = await tcpServer((socket) =>
      readUntil(socket, '\r\n\r\n')
        .then(head.resolve)
        .then(() => answer(socket), head.reject),
    );
    const upstream = `http://ada:s3cret%40@${OPEN_ADDRESS}:${server.port}`;
    return { ...server, head: head.promise, ...setUp({ policy, upstream, ...options }) };
  }

  test('asks for the checked address, and keeps early bytes and half-closes', async () => {
    const { dial, head } = await startUpstream(async (socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\nbanner ');
      socket.end(await readAll(socket));
    });
    const { socket } = await dial('open.test', 443);
    expect(await readAll(socket.end('ping'))).toBe('banner ping');
    expect(await head).toMatch(/^CONNECT 127\.0\.0\.1:443 HTTP\/1\.1\r\n/);
    expect(await head).toContain(`Basic ${btoa('ada:s3cret@')}\r\n`);
  });

  test('reports a refusal by its status alone', async () => {
    const { dial } = await startUpstream((socket) => socket.end('HTTP/1.1 407 s3cret is wrong\r\n\r\n'));
    await expect(dial('open.test', 443)).rejects.toThrow(
      /^could not connect to open\.test:443: UPSTREAM_407$/,
    );
  });

  test('gives up on one that stays silent', async () => {
    const { dial } = await startUpstream(() => {}, { connectMs: 30 });
    await expect(dial('open.test', 443)).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  });

  test('says nothing in the clear to an https one', async () => {
    const hello = deferred<Buffer>();
    const { port } = await tcpServer((socket) => socket.once('data', hello.resolve).end('not TLS\r\n'));
    const { dial } = setUp({ policy, upstream: `https://ada:s3cret@${OPEN_ADDRESS}:${port}` });
    await expect(dial('open.test', 443)).rejects.toMatchObject({ code: 'UPSTREAM_UNREACHABLE' });
    expect((await hello.promise)[0]).toBe(0x16);
  });

  test('goes direct to internal destinations', async () => {
    const { port } = await echoServer();
    const { dial, sockets } = await startUpstream(() => {}, { policy: policyOpening(OPEN_ADDRESS) });
    expect(await readAll((await dial('open.test', port)).socket.end('ping'))).toBe('ping');
    expect(sockets).toEqual([]);
  });

  test.each(['socks5://ada:s3cret@proxy.test', 'http://ada:s3cret@', 'http://ada:s3cret%@proxy.test'])(
    'refuses %s without repeating it',
    (upstream) => {
      expect(() => setUp({ upstream })).toThrow(/^egress\.upstream: (?!.*s3cret)/);
    },
  );
});
