import type { DialError } from '../dial.ts';
import type { Target } from '../host.ts';
import type { BufferedStream } from './buffered-stream.ts';

export type Protocol = 'http' | 'connect' | 'socks5';

/** What a sandbox has asked for, and how to answer in its protocol. The host and port are unchecked. */
export interface ProxyRequest {
  protocol: Protocol;
  host: string;
  port: number;
  refuse(error: DialError): Promise<void>;
  /** Carries the traffic, and resolves to whether another request may follow on the same connection. */
  serve(origin: BufferedStream, target: Target): Promise<boolean>;
}

/** Tells the client that the tunnel is open, and then copies bytes both ways. Each direction ends on its own. */
export async function tunnel(
  client: BufferedStream,
  origin: BufferedStream,
  successReply: Uint8Array | string,
): Promise<false> {
  const copy = (from: BufferedStream, to: BufferedStream) => to.writeAll(from.read()).then(() => to.end());
  await client.write(successReply);
  await Promise.all([copy(client, origin), copy(origin, client)]);
  return false;
}
