import type { NewKey } from '../src/api/keys.ts';
import { call, messageOf } from './api.ts';
import { redirect, route } from './route.ts';
import { endSession, refusal, session, startSession } from './session.ts';
import { toast } from './ui/toast.tsx';

/** If the page is at a sign-in link, takes the token out of the address and trades it for a key. */
export async function followLink(): Promise<void> {
  const { view, id: token } = route.value;
  if (view !== 'sign-in') return;
  redirect('#/');
  try {
    const made = await call<NewKey>('POST', '/sign-in', { body: { token }, key: '' });
    startSession({ key: made.token, keyId: made.id }, 'browser');
  } catch (error) {
    if (session.value) toast.set({ text: messageOf(error), isError: true });
    else refusal.set(messageOf(error));
  }
}

export async function signIn(key: string, scope: 'tab' | 'browser'): Promise<void> {
  if (!/^[!-~]+$/.test(key)) throw new Error('That is not a key: a key is one word of plain characters.');
  await call('GET', '/api/v1/whoami', { key });
  startSession({ key }, scope);
}

/** A key that cannot be revoked from here, as a tenant's cannot, is left to expire. */
export async function signOut(): Promise<void> {
  const { key, keyId } = session.value ?? {};
  endSession();
  if (keyId) await call('DELETE', `/api/v1/keys/${keyId}`, { key }).catch(() => {});
}
