import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';

const CIPHER = 'aes-256-gcm';
const [NONCE, TAG] = [12, 16];

/**
 * A call into a sandbox carries only that sandbox's token, which is the caller's key, encrypted and bound to the
 * sandbox's id. So it opens no other sandbox, needs no storage, and has the key's tenant, rate and expiry.
 */
export function sandboxTokens(secret: Buffer) {
  return {
    issue(id: string, key: string): string {
      const nonce = randomBytes(NONCE);
      const cipher = createCipheriv(CIPHER, secret, nonce).setAAD(Buffer.from(id));
      return Buffer.concat([nonce, cipher.update(key), cipher.final(), cipher.getAuthTag()]).toString(
        'base64url',
      );
    },

    /** Undefined if it is not a token of this sandbox. */
    keyIn(id: string, token: string): string | undefined {
      const sealed = Buffer.from(token, 'base64url');
      try {
        const decipher = createDecipheriv(CIPHER, secret, sealed.subarray(0, NONCE), { authTagLength: TAG });
        decipher.setAAD(Buffer.from(id)).setAuthTag(sealed.subarray(-TAG));
        return Buffer.concat([decipher.update(sealed.subarray(NONCE, -TAG)), decipher.final()]).toString();
      } catch {
        return undefined;
      }
    },
  };
}
