import type { NewKey } from '../../api/keys.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import { DAY } from '../../primitives/units.ts';
import { addKey, hashToken, newToken } from '../../service/keys.ts';
import { isLink } from './link.ts';

const DASHBOARD_KEY_LIFETIME = '12h';

/** Returns a view of the ledger for the authenticator, in which the token of a sign-in link is not a key. */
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
  // Revoking a key does not say which caller was first, so the callers compete for a bucket's single token.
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
