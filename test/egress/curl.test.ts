import { execFile } from 'node:child_process';
import { Duplex } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { proxyEnvironment } from '../../src/egress/environment.ts';
import { CLOSED_ADDRESS, startSession, tcpServer, webServer } from './loopback.ts';

async function setUp() {
  const { session, records } = startSession();
  const { port } = await tcpServer((socket) =>
    session.accept(Duplex.from({ readable: socket, writable: socket })),
  );
  const env = { PATH: process.env.PATH, ...proxyEnvironment(port) };
  const curl = (args: string[], input = '') =>
    new Promise<string>((resolve) => {
      const done = (_: unknown, stdout: string, stderr: string) => resolve(stdout + stderr);
      execFile('curl', ['-q', '-sS', ...args], { env, maxBuffer: 1e7 }, done)
        .stdin?.on('error', () => {})
        .end(input);
    });
  return { port, curl, session, records };
}

describe.each([
  { protocol: 'http', flags: () => [], refusal: /egress rule non-public/ },
  { protocol: 'connect', flags: () => ['--proxytunnel'], refusal: /403/ },
  {
    protocol: 'socks5',
    flags: (port: number) => ['--proxy', `socks5h://127.0.0.1:${port}`],
    refusal: /SOCKS5.*\(2\)/,
  },
])('curl over $protocol', ({ protocol, flags, refusal }) => {
  test('uploads to, and downloads from, an allowed server', async () => {
    const { port, curl, session, records } = await setUp();
    const url = `http://open.test:${(await webServer()).port}/file`;
    const body = 'x'.repeat(3e6);
    expect((await curl([...flags(port), '-T', '-', url], body)) === `PUT /file ${body}`).toBe(true);
    expect(await curl([...flags(port), url, url])).toBe('GET /file GET /file ');
    expect((await session.close()).bytesOut).toBeGreaterThan(body.length);
    expect(records[0]).toMatchObject({ protocol, host: 'open.test', allowed: true });
  });

  test('does not reach a denied one', async () => {
    const { port, curl } = await setUp();
    const denied = await webServer(CLOSED_ADDRESS);
    expect(await curl([...flags(port), `http://shut.test:${denied.port}/`])).toMatch(refusal);
    expect(denied.sockets).toEqual([]);
  });
});

test("the sandbox's own localhost does not go through the proxy", async () => {
  const { curl, session, records } = await setUp();
  expect(await curl([`http://127.0.0.1:${(await webServer()).port}/`])).toBe('GET / ');
  await session.close();
  expect(records).toEqual([]);
});
