/**
 * Connects the box in which skopeo downloads images to the egress proxy, which is its only way out. The box's init
 * listens on a loopback port, and relays each connection to the proxy. Go programs such as skopeo skip the proxy
 * for loopback addresses, so each loopback port that skopeo dials needs a relay of its own.
 */
import { Duplex, pipeline, Transform } from 'node:stream';
import { proxyEnvironment } from '../egress/environment.ts';
import type { ProxySession } from '../egress/proxy/proxy.ts';
import type { Init } from '../runtimes/shared/init/init.ts';

const PROXY_PORT = 3128;
/** The init listens only on 127.0.0.1, so no other loopback address can be relayed. */
const RELAYED_HOSTS = ['127.0.0.1', 'localhost'];

/** Maps each relayed port of the box's loopback to the host name that skopeo used for it. */
export type LoopbackRelays = Map<number, string>;

export const canRelay = (host: string) => RELAYED_HOSTS.includes(host);

/** Starts the relays, and returns the variables that send skopeo to the proxy. */
export async function startRelays(
  init: Init,
  session: ProxySession,
  loopbackRelays: LoopbackRelays,
): Promise<Record<string, string>> {
  let proxyPort = PROXY_PORT;
  while (loopbackRelays.has(proxyPort)) proxyPort++;
  await init.listen(proxyPort, session.accept);
  for (const [port, host] of loopbackRelays) {
    await init.listen(port, (connection) => session.accept(asTunnel(connection, `${host}:${port}`)));
  }
  return proxyEnvironment(proxyPort);
}

/** If skopeo failed because it dialled an address directly, without the proxy, this returns that address. */
export function findMissedLoopback(errorOutput: string): { host: string; port: number } | undefined {
  const [, url] = /"(https?:\/\/[^\s"\\]+)\\*": dial tcp/.exec(errorOutput) ?? [];
  if (!url || !URL.canParse(url)) return undefined;
  const { hostname, port, protocol } = new URL(url);
  return { host: hostname, port: Number(port || (protocol === 'https:' ? 443 : 80)) };
}

/**
 * Sends CONNECT on the client's behalf and hides the proxy's answer, so that a loopback connection gets the same
 * policy and audit as any other.
 */
function asTunnel(connection: Duplex, target: string): Duplex {
  let isAnswered = false;
  const replies = new Transform({
    transform(bytes: Buffer, _, done) {
      if (isAnswered) return done(null, bytes);
      // The proxy writes its answer in one piece, so the first chunk is the whole answer.
      isAnswered = true;
      done(bytes.toString('latin1').startsWith('HTTP/1.1 200 ') ? null : new Error(`no way to ${target}`));
    },
  });
  pipeline(replies, connection, () => {});
  connection.unshift(`CONNECT ${target} HTTP/1.1\r\n\r\n`);
  return Duplex.from({ readable: connection, writable: replies });
}
