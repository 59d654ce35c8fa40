/**
 * The hash chain that seals audit events. Events are sealed in blocks. Each block ends in a checkpoint: a signed
 * record whose hash covers the block's events and the hash of the block before it. docs/reference/audit.md
 * specifies the chain, for those who want to check a log with their own code.
 */
import { createPrivateKey, createPublicKey, hash, type KeyObject, sign, verify } from 'node:crypto';
import type { Checkpoint } from '../api/audit-event.ts';
import { canonical } from '../api/canonical.ts';
import type { Seal } from '../ledger/stores/audit.ts';
import { CofferdamError } from '../primitives/errors.ts';

const GENESIS_HASH = '0'.repeat(64);
/**
 * A mark is this many hex digits from the start of an event's hash. Marks only locate a change. The checkpoint's
 * hash is what proves that there was none.
 */
export const MARK_LENGTH = 8;

/**
 * These DER prefixes turn the 32 raw bytes of an Ed25519 key into a private and a public key that Node can import.
 */
const PKCS8_PREFIX = '302e020100300506032b657004220420';
const SPKI_PREFIX = '302a300506032b6570032100';

export const hashEvent = (event: string) => hash('sha256', event);
export const markOf = (eventHash: string) => eventHash.slice(0, MARK_LENGTH);
export const hashBlock = (previous: string, eventHashes: string[]) =>
  hash('sha256', previous + eventHashes.join(''));

const signedPart = (fields: Omit<Checkpoint, 'signature'>) =>
  Buffer.from(canonical({ ...fields, signature: undefined }));

export function createSealer(seed: Buffer): { seal: Seal; publicKey: string } {
  const der = Buffer.concat([Buffer.from(PKCS8_PREFIX, 'hex'), seed]);
  const key = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
  return {
    publicKey: createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(-32).toString('hex'),
    seal(events, { last = 0, hash: previous = GENESIS_HASH } = {} as Checkpoint, now) {
      const eventHashes = events.map(hashEvent);
      const fields = {
        first: last + 1,
        last: last + events.length,
        timestamp: new Date(now).toISOString(),
        previous,
        hash: hashBlock(previous, eventHashes),
        marks: eventHashes.map(markOf).join(''),
      };
      return { ...fields, signature: sign(null, signedPart(fields), key).toString('hex') };
    },
  };
}

export function parsePublicKey(hex: string): KeyObject {
  if (!/^[0-9a-f]{64}$/i.test(hex))
    throw new CofferdamError(
      'invalid',
      'A public key is 64 hex digits, as "cofferdam audit checkpoint" prints it.',
    );
  return createPublicKey({ key: Buffer.from(SPKI_PREFIX + hex, 'hex'), format: 'der', type: 'spki' });
}

export function hasValidSignature(checkpoint: Checkpoint, key: KeyObject): boolean {
  const { signature } = checkpoint;
  return (
    /^[0-9a-f]{128}$/.test(signature) &&
    verify(null, signedPart(checkpoint), key, Buffer.from(signature, 'hex'))
  );
}
