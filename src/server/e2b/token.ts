import { decrypt, encrypt } from '../../secrets/cipher.ts';

/**
 * A call into a sandbox carries only that sandbox's token, which is the caller's key, encrypted and bound to the
 * sandbox's id. So it opens no other sandbox, needs no storage, and has the key's tenant, rate and expiry.
 */
export function sandboxTokens(secret: Buffer) {
  return {
    issue: (id: string, key: string) => encrypt(secret, id, key).toString('base64url'),

    /** Undefined if it is not a token of this sandbox. */
    keyIn(id: string, token: string): string | undefined {
      try {
        return decrypt(secret, id, Buffer.from(token, 'base64url'));
      } catch {
        return undefined;
      }
    },
  };
}
