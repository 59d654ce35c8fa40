import { createHash, randomBytes } from 'node:crypto';
import type { Ledger } from '../../ledger/ledger.ts';
import type { Api } from '../../tasks/api.ts';
import { CofferdamError, quote } from '../../tasks/errors.ts';
import { type KeySpec, keySpecSchema, type NewKey, type Principal } from '../../tasks/keys.ts';
import { pageQuery } from '../../tasks/queries.ts';
import { validate } from '../../tasks/validate.ts';

export const newToken = () => `cfd_${randomBytes(32).toString('hex')}`;

/** A token is 256 random bits, so a slow hash would add nothing. */
export const hashOf = (token: string) => createHash('sha256').update(token).digest('hex');

export async function addKey(ledger: Ledger, by: Principal, spec: KeySpec, token: string): Promise<NewKey> {
  const key = { id: `key_${randomBytes(6).toString('hex')}`, ...validate(keySpecSchema, spec) };
  return { ...(await ledger.addKey(by, key, hashOf(token))), token };
}

export function keysApi(ledger: Ledger, by: Principal): Api['keys'] {
  return {
    create: (spec = {}) => addKey(ledger, by, spec, newToken()),
    list: async (query = {}) => ledger.listKeys(validate(pageQuery, query)),
    async revoke(id) {
      const key = await ledger.revokeKey(by, id);
      if (!key) throw new CofferdamError('not_found', `There is no key ${quote(id)}.`);
      return key;
    },
  };
}
