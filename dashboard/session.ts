/** The key is kept in the browser's storage and sent in a header: it is in no URL and no cookie. */
import { Store } from './store.ts';

export interface Session {
  key: string;
  /** This is set if the key was created for this session, and so should be revoked at sign-out. */
  keyId?: string;
}

const STORAGE_KEY = 'cofferdam.session';

function readStoredSession(): Session | undefined {
  const text = sessionStorage.getItem(STORAGE_KEY) ?? localStorage.getItem(STORAGE_KEY);
  return text ? JSON.parse(text) : undefined;
}

export const session = new Store(readStoredSession());
/** The error that the sign-in page shows. It is undefined if the user simply signed out. */
export const signInError = new Store<string | undefined>(undefined);

// This event fires when another tab signs in or out.
addEventListener('storage', ({ key }) => {
  if (key === STORAGE_KEY) session.set(readStoredSession());
});

export function startSession(newSession: Session, scope: 'tab' | 'browser'): void {
  sessionStorage.removeItem(STORAGE_KEY);
  (scope === 'tab' ? sessionStorage : localStorage).setItem(STORAGE_KEY, JSON.stringify(newSession));
  signInError.set(undefined);
  session.set(newSession);
}

export function endSession(reason?: string): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(STORAGE_KEY);
  signInError.set(reason);
  session.set(undefined);
}
