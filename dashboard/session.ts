/** The key is kept in the browser's storage and sent in a header: it is in no URL and no cookie. */
import { Store } from './store.ts';

export interface Session {
  key: string;
  /** Set if the key was made for this session, and so should end with it. */
  keyId?: string;
}

const ITEM = 'cofferdam.session';

function stored(): Session | undefined {
  const text = sessionStorage.getItem(ITEM) ?? localStorage.getItem(ITEM);
  return text ? JSON.parse(text) : undefined;
}

export const session = new Store(stored());
/** Why the user is asked to sign in, unless it is by their own choice. */
export const refusal = new Store<string | undefined>(undefined);

// Another tab has signed in or out.
addEventListener('storage', ({ key }) => key === ITEM && session.set(stored()));

export function startSession(started: Session, scope: 'tab' | 'browser'): void {
  sessionStorage.removeItem(ITEM);
  (scope === 'tab' ? sessionStorage : localStorage).setItem(ITEM, JSON.stringify(started));
  refusal.set(undefined);
  session.set(started);
}

export function endSession(why?: string): void {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(ITEM);
  refusal.set(why);
  session.set(undefined);
}
