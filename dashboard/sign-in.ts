import type { NewKey } from '../src/api/keys.ts';
import { fetchJson, messageOf } from './api.ts';
import { redirect, route } from './route.ts';
import { endSession, session, signInError, startSession } from './session.ts';
import { toast } from './ui/toast.tsx';

/** If the page is at a sign-in link, takes the token out of the address and trades it for a key. */
export async function followSignInLink(): Promise<void> {
  const { view, id: token } = route.value;
  if (view !== 'sign-in') return;
  redirect('#/');
  try {
    const newKey = await fetchJson<NewKey>('POST', '/sign-in', { body: { token }, key: '' });
    startSession({ key: newKey.token, keyId: newKey.id }, 'browser');
  } catch (error) {
    if (session.value) toast.set({ text: messageOf(error), isError: true });
    else signInError.set(messageOf(error));
  }
}

export async function signIn(key: string, scope: 'tab' | 'browser'): Promise<void> {
  if (!/^[!-~]+$/.test(key)) throw new Error('That is not a key: a key is one word of plain characters.');
  await fetchJson('GET', '/api/v1/whoami', { key });
  startSession({ key }, scope);
}

/** Ends the session and revokes its key. Only an admin can revoke keys, so a tenant's key is left to expire. */
export async function signOut(): Promise<void> {
  const { key, keyId } = session.value ?? {};
  endSession();
  if (keyId) await fetchJson('DELETE', `/api/v1/keys/${keyId}`, { key }).catch(() => {});
}
