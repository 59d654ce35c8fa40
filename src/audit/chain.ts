/** How events are sealed. docs/audit.md says the same, for whoever wants to check a log with their own code. */
import { createPrivateKey, createPublicKey, hash, type KeyObject, sign, verify } from 'node:crypto';
import type { Checkpoint } from '../api/audit-event.ts';
import { canonical } from '../api/canonical.ts';
import type { Seal } from '../ledger/stores/audit.ts';
import { CofferdamError } from '../primitives/errors.ts';

const GENESIS = '0'.repeat(64);
/** Hex digits of each event's hash. A mark only points at a change; it is the checkpoint's hash that proves one. */
export const MARK = 8;

/** What goes before the 32 bytes of an Ed25519 key in PKCS #8, and in SPKI. */
const [PRIVATE_PREFIX, PUBLIC_PREFIX] = ['302e020100300506032b657004220420', '302a300506032b6570032100'];

export const leafOf = (event: string) => hash('sha256', event);
export const markOf = (leaf: string) => leaf.slice(0, MARK);
export const hashOf = (previous: string, leaves: string[]) => hash('sha256', previous + leaves.join(''));

const signedPart = (fields: Omit<Checkpoint, 'signature'>) =>
  Buffer.from(canonical({ ...fields, signature: undefined }));

export function sealerOf(seed: Buffer): { seal: Seal; publicKey: string } {
  const der = Buffer.concat([Buffer.from(PRIVATE_PREFIX, 'hex'), seed]);
  const key = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' });
  return {
    publicKey: createPublicKey(key).export({ format: 'der', type: 'spki' }).subarray(-32).toString('hex'),
    seal(events, { last = 0, hash: previous = GENESIS } = {} as Checkpoint, now) {
      const leaves = events.map(leafOf);
      const fields = {
        first: last + 1,
        last: last + events.length,
        timestamp: new Date(now).toISOString(),
        previous,
        hash: hashOf(previous, leaves),
        marks: leaves.map(markOf).join(''),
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
  return createPublicKey({ key: Buffer.from(PUBLIC_PREFIX + hex, 'hex'), format: 'der', type: 'spki' });
}

export function isSigned(checkpoint: Checkpoint, key: KeyObject): boolean {
  const { signature } = checkpoint;
  return (
    /^[0-9a-f]{128}$/.test(signature) &&
    verify(null, signedPart(checkpoint), key, Buffer.from(signature, 'hex'))
  );
}
