import type { Api } from '../../api/api.ts';
import type { Key, KeySpec } from '../../api/keys.ts';

/** A key with this name is the token of a sign-in link. It can be traded once for a real key, and for nothing else. */
const LINK_KEY_NAME = 'sign-in link';

export const isLink = (key: Key) => key.name === LINK_KEY_NAME;

export const LINK_MINUTES = 10;

/** Creates a sign-in link. The token is in the URL's fragment, which a browser sends to no server or proxy. */
export async function makeLink(
  keys: Api['keys'],
  url: string,
  rights: KeySpec = { admin: true, types: ['*'] },
): Promise<{ url: string; expiresAt: string | null }> {
  const { token, expiresAt } = await keys.create({
    ...rights,
    name: LINK_KEY_NAME,
    expiresIn: `${LINK_MINUTES}m`,
  });
  return { url: `${url.replace(/\/$/, '')}/#/sign-in/${token}`, expiresAt };
}
