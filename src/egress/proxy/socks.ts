import type { DialError } from '../dial.ts';
import { addressOf } from '../host.ts';
import { type BufferedStream, ProxyProtocolError } from './buffered-stream.ts';
import { type ProxyRequest, tunnel } from './request.ts';

// The numbers are those of RFC 1928.
export const SOCKS_VERSION = 5;
const CONNECT = 1;
const METHOD = { none: 0, unacceptable: 0xff };
const ADDRESS = { ipv4: 1, name: 3, ipv6: 4 };
const REPLY = { ok: 0, notAllowed: 2, unreachable: 4, refused: 5, badCommand: 7, badAddressType: 8 };

/**
 * Reads a SOCKS5 handshake. It needs no password, because the channel that carried the connection identifies the
 * sandbox.
 */
export async function readSocksRequest(client: BufferedStream): Promise<ProxyRequest> {
  const [, methodCount = 0] = await client.readExactly(2);
  if (!(await client.readExactly(methodCount)).includes(METHOD.none)) {
    await client.write(Uint8Array.of(SOCKS_VERSION, METHOD.unacceptable));
    throw new ProxyProtocolError('the client insists on authentication');
  }
  await client.write(Uint8Array.of(SOCKS_VERSION, METHOD.none));

  const [version, command, , addressType] = await client.readExactly(4);
  const host = await readHost(client, addressType);
  const port = (await client.readExactly(2)).readUInt16BE();
  if (version !== SOCKS_VERSION || command !== CONNECT) {
    await client.write(reply(REPLY.badCommand));
    throw new ProxyProtocolError('only the CONNECT command is supported');
  }
  return {
    protocol: 'socks5',
    host,
    port,
    refuse: (error) => client.write(reply(replyCode(error))),
    serve: (origin) => tunnel(client, origin, reply(REPLY.ok)),
  };
}

async function readHost(client: BufferedStream, addressType?: number): Promise<string> {
  switch (addressType) {
    case ADDRESS.ipv4:
      return addressOf(await client.readExactly(4)).text;
    case ADDRESS.ipv6:
      return addressOf(await client.readExactly(16)).text;
    case ADDRESS.name:
      return (await client.readExactly((await client.readExactly(1)).readUInt8())).toString();
    default:
      await client.write(reply(REPLY.badAddressType));
      throw new ProxyProtocolError('the address type is unknown');
  }
}

function replyCode({ decision, code }: DialError): number {
  if (!decision.allowed) return REPLY.notAllowed;
  return code === 'ECONNREFUSED' ? REPLY.refused : REPLY.unreachable;
}

/**
 * Builds a SOCKS5 reply. Its bound address is all zeros, because the sandbox must not learn the host's address.
 */
function reply(code: number): Uint8Array {
  return Uint8Array.of(SOCKS_VERSION, code, 0, ADDRESS.ipv4, 0, 0, 0, 0, 0, 0);
}
