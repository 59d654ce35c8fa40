/** Skopeo's only way out. Go skips a proxy for loopback, so such ports are relayed to the proxy one by one. */
import { Duplex, pipeline, Transform } from 'node:stream';
import { proxyEnvironment } from '../egress/environment.ts';
import type { ProxySession } from '../egress/proxy/proxy.ts';
import type { Init } from '../runtimes/shared/init/init.ts';

const PROXY_PORT = 3128;
/** The init listens on this address alone. */
const RELAYED_HOSTS = ['127.0.0.1', 'localhost'];

/** For each port of the box's loopback, the host that skopeo means by it. */
export type Detours = Map<number, string>;

export const canRelay = (host: string) => RELAYED_HOSTS.includes(host);

/** Gives the variables that send skopeo to the proxy. */
export async function relay(
  init: Init,
  session: ProxySession,
  detours: Detours,
): Promise<Record<string, string>> {
  let proxyPort = PROXY_PORT;
  while (detours.has(proxyPort)) proxyPort++;
  await init.listen(proxyPort, session.accept);
  for (const [port, host] of detours) {
    await init.listen(port, (connection) => session.accept(asTunnel(connection, `${host}:${port}`)));
  }
  return proxyEnvironment(proxyPort);
}

/** Where skopeo tried to go past the proxy, if that is why it failed. */
export function missedDetour(complaint: string): { host: string; port: number } | undefined {
  const [, url] = /"(https?:\/\/[^\s"\\]+)\\*": dial tcp/.exec(complaint) ?? [];
  if (!url || !URL.canParse(url)) return undefined;
  const { hostname, port, protocol } = new URL(url);
  return { host: hostname, port: Number(port || (protocol === 'https:' ? 443 : 80)) };
}

/** Says CONNECT on the client's behalf, and keeps the answer from it, so that one policy and one audit cover all. */
function asTunnel(connection: Duplex, target: string): Duplex {
  let isAnswered = false;
  const replies = new Transform({
    transform(bytes: Buffer, _, done) {
      if (isAnswered) return done(null, bytes);
      // The proxy's answer is one write.
      isAnswered = true;
      done(bytes.toString('latin1').startsWith('HTTP/1.1 200 ') ? null : new Error(`no way to ${target}`));
    },
  });
  pipeline(replies, connection, () => {});
  connection.unshift(`CONNECT ${target} HTTP/1.1\r\n\r\n`);
  return Duplex.from({ readable: connection, writable: replies });
}
