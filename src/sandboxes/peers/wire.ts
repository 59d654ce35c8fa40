/**
 * The protocol by which one replica calls into a sandbox that another runs. Each call has a TLS connection of its
 * own, under a pre-shared key that derives from the installation's secret. The key authenticates both ends, so no
 * certificate is needed.
 *
 * Both sides send JSON Lines. The caller sends an `envelope`, then the call's `bytes` if it has any, then `end`.
 * The receiver replies with one `value`, or with `stream`, its items or bytes, and `end`. It may send a `refusal`
 * at any point. It also sends a blank line every few seconds, so that the caller can tell a quiet command from a
 * dead replica.
 */
import type { Writable } from 'node:stream';
import type { ErrorCode, Issue } from '../../primitives/errors.ts';
import { toLine } from '../../primitives/json-lines.ts';
import { KiB, SECOND } from '../../primitives/units.ts';
import { writeTo } from '../command.ts';
import type { CallEnvelope } from '../router.ts';

export const TLS_OPTIONS = {
  ciphers: 'ECDHE-PSK-CHACHA20-POLY1305',
  minVersion: 'TLSv1.2',
  maxVersion: 'TLSv1.2',
} as const;
export const HANDSHAKE_TIMEOUT_MS = 5 * SECOND;
export const KEEPALIVE_INTERVAL_MS = 3 * SECOND;
const MAX_BYTES_PER_MESSAGE = 192 * KiB;

export type PeerMessage =
  | { kind: 'envelope'; envelope: CallEnvelope }
  | { kind: 'value' | 'item'; value: unknown }
  | { kind: 'bytes'; base64: string }
  | { kind: 'stream' | 'end' }
  | { kind: 'refusal'; code: ErrorCode; message: string; issues?: Issue[]; retryAfter?: number };

export const send = (socket: Writable, message: PeerMessage) => writeTo(socket, Buffer.from(toLine(message)));

/** Sends each item, with byte arrays split to fit a message, and then `end`. */
export async function sendAll(socket: Writable, items: AsyncIterable<unknown> | Iterable<unknown>) {
  for await (const item of items) {
    if (!(item instanceof Uint8Array)) await send(socket, { kind: 'item', value: item });
    else {
      for (let offset = 0; offset < item.length; offset += MAX_BYTES_PER_MESSAGE) {
        const base64 = Buffer.from(item.subarray(offset, offset + MAX_BYTES_PER_MESSAGE)).toString('base64');
        await send(socket, { kind: 'bytes', base64 });
      }
    }
  }
  await send(socket, { kind: 'end' });
}

/** Yields what `sendAll` sent. `next` must reject if the connection has no further message. */
export async function* receiveAll(next: () => Promise<PeerMessage>): AsyncGenerator<unknown> {
  for (let message = await next(); message.kind !== 'end'; message = await next()) {
    if (message.kind === 'bytes') yield Buffer.from(message.base64, 'base64');
    else if (message.kind === 'item') yield message.value;
  }
}
