import { decrypt, encrypt } from '../../secrets/cipher.ts';

/**
 * Issues and reads the access tokens that E2B's SDKs send, in place of an API key, with each call into a sandbox.
 * The token is the caller's key, encrypted and bound to the sandbox's id. So it opens no other sandbox, needs no
 * storage, and shares the key's tenant, rate limit and expiry.
 */
export function sandboxTokens(secret: Buffer) {
  return {
    issue: (id: string, key: string) => encrypt(secret, id, key).toString('base64url'),

    /** Returns the key inside the token, or undefined if the token was not issued for this sandbox. */
    keyIn(id: string, token: string): string | undefined {
      try {
        return decrypt(secret, id, Buffer.from(token, 'base64url'));
      } catch {
        return undefined;
      }
    },
  };
}
