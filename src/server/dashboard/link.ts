import type { Api } from '../../api/api.ts';
import type { Key, KeySpec } from '../../api/keys.ts';

/** A key of this name is the token of a link: it can be traded for a real key once, and opens nothing itself. */
const NAME = 'sign-in link';

export const isLink = (key: Key) => key.name === NAME;

export const LINK_MINUTES = 10;

/** The token is in the fragment, which a browser sends to no server and no proxy. */
export async function makeLink(
  keys: Api['keys'],
  url: string,
  rights: KeySpec = { admin: true, types: ['*'] },
): Promise<{ url: string; expiresAt: string | null }> {
  const { token, expiresAt } = await keys.create({ ...rights, name: NAME, expiresIn: `${LINK_MINUTES}m` });
  return { url: `${url.replace(/\/$/, '')}/#/sign-in/${token}`, expiresAt };
}
