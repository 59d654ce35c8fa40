import { hash, randomBytes } from 'node:crypto';
import type { Api } from '../api/api.ts';
import { type KeySpec, keySpecSchema, type NewKey, type Principal } from '../api/keys.ts';
import { pageQuery } from '../api/queries.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';

export const newToken = () => `cfd_${randomBytes(32).toString('hex')}`;

/** The ledger stores only this hash of a token. A token has 256 random bits, so a slow hash would add nothing. */
export const hashToken = (token: string) => hash('sha256', token);

export async function addKey(ledger: Ledger, by: Principal, spec: KeySpec, token: string): Promise<NewKey> {
  const key = { id: `key_${randomBytes(6).toString('hex')}`, ...validate(keySpecSchema, spec) };
  return { ...(await ledger.keys.add(by, key, hashToken(token))), token };
}

export function whoamiApi(by: Principal): Api['whoami'] {
  return async () => ({ id: by.id, tenant: by.tenant, types: by.types, admin: by.admin });
}

export function keysApi(by: Principal, { ledger }: ServiceParts): Api['keys'] {
  return {
    create: (spec = {}) => addKey(ledger, by, spec, newToken()),
    list: async (query = {}) => ledger.keys.list(validate(pageQuery, query)),
    async revoke(id) {
      const key = await ledger.keys.revoke(by, id);
      if (!key) throw new CofferdamError('not_found', `There is no key ${quote(id)}.`);
      return key;
    },
  };
}
