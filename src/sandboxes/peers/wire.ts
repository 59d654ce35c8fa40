/**
 * How one replica calls into a sandbox that another holds. Each call has a TLS connection of its own, under a
 * key that derives from the installation's secret: so both ends are proven, and no certificate is needed.
 *
 * Both send JSON Lines. The caller sends its envelope, the call's bytes if any, and `end`. The holder sends a
 * `value`; or `stream`, its items or bytes, and `end`; or at any point a `refusal`. It also sends a blank line
 * every few seconds, so that a command that is quiet can be told from a holder that has gone.
 */
import type { Writable } from 'node:stream';
import type { ErrorCode, Issue } from '../../primitives/errors.ts';
import { toLine } from '../../primitives/json-lines.ts';
import { KiB, SECOND } from '../../primitives/units.ts';
import { writeTo } from '../command.ts';
import type { Envelope } from '../router.ts';

export const TLS = {
  ciphers: 'ECDHE-PSK-CHACHA20-POLY1305',
  minVersion: 'TLSv1.2',
  maxVersion: 'TLSv1.2',
} as const;
export const HANDSHAKE = 5 * SECOND;
export const PULSE = 3 * SECOND;
const MAX_PIECE = 192 * KiB;

export type PeerMessage =
  | { kind: 'envelope'; envelope: Envelope }
  | { kind: 'value' | 'item'; value: unknown }
  | { kind: 'bytes'; base64: string }
  | { kind: 'stream' | 'end' }
  | { kind: 'refusal'; code: ErrorCode; message: string; issues?: Issue[]; retryAfter?: number };

export const send = (socket: Writable, message: PeerMessage) => writeTo(socket, Buffer.from(toLine(message)));

export async function sendAll(socket: Writable, items: AsyncIterable<unknown> | Iterable<unknown>) {
  for await (const item of items) {
    if (!(item instanceof Uint8Array)) await send(socket, { kind: 'item', value: item });
    else {
      for (let at = 0; at < item.length; at += MAX_PIECE) {
        const base64 = Buffer.from(item.subarray(at, at + MAX_PIECE)).toString('base64');
        await send(socket, { kind: 'bytes', base64 });
      }
    }
  }
  await send(socket, { kind: 'end' });
}

/** `next` rejects if there is no further message. */
export async function* receiveAll(next: () => Promise<PeerMessage>): AsyncGenerator<unknown> {
  for (let message = await next(); message.kind !== 'end'; message = await next()) {
    if (message.kind === 'bytes') yield Buffer.from(message.base64, 'base64');
    else if (message.kind === 'item') yield message.value;
  }
}
