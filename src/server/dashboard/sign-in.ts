import type { NewKey } from '../../api/keys.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import { DAY } from '../../primitives/units.ts';
import { addKey, hashToken, newToken } from '../../service/keys.ts';
import { isLink } from './link.ts';

const DASHBOARD_KEY_LIFETIME = '12h';

/**
 * Returns a view of the ledger for the authenticator, which hides the tokens of sign-in links. They are stored as
 * keys, but must not work as API keys.
 */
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

/** Trades the token of a link for a key with the same rights. Only the first caller, on any replica, gets a key. */
export async function redeem(ledger: Ledger, token: string): Promise<NewKey | undefined> {
  const link = await ledger.keys.find(hashToken(token));
  if (!link || !isLink(link) || link.revokedAt) return undefined;
  // Use a rate limit of one as an atomic test of who is first, because revoking the link's key does not report that.
  const { taken } = await ledger.takeTokens(`link:${link.id}`, { limit: 1, per: DAY }, 1);
  if (taken === 0) return undefined;
  await ledger.keys.revoke(link, link.id);
  const { tenant, types, admin } = link;
  return addKey(
    ledger,
    link,
    { name: 'dashboard', tenant, types, admin, expiresIn: DASHBOARD_KEY_LIFETIME },
    newToken(),
  );
}
