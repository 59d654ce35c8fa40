import type { NewKey } from '../../api/keys.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import { DAY } from '../../primitives/units.ts';
import { addKey, hashOf, newToken } from '../../service/keys.ts';
import { isLink } from './link.ts';

const SESSION = '12h';

/** The ledger as the gate must see it, where the token of a link is no key at all. */
export function withoutLinks(ledger: Ledger): Ledger {
  return {
    ...ledger,
    keys: {
      ...ledger.keys,
      async find(hash) {
        const key = await ledger.keys.find(hash);
        return key && isLink(key) ? undefined : key;
      },
    },
  };
}

/** Trades the token of a link for a key with the same rights. Of all who try, on any replica, one gets it. */
export async function redeem(ledger: Ledger, token: string): Promise<NewKey | undefined> {
  const link = await ledger.keys.find(hashOf(token));
  if (!link || !isLink(link) || link.revokedAt) return undefined;
  // Revoking does not tell who was first. A bucket that holds one token does.
  const { taken } = await ledger.takeTokens(`link:${link.id}`, { limit: 1, per: DAY }, 1);
  if (taken === 0) return undefined;
  await ledger.keys.revoke(link, link.id);
  const { tenant, types, admin } = link;
  return addKey(ledger, link, { name: 'dashboard', tenant, types, admin, expiresIn: SESSION }, newToken());
}
