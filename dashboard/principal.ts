import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Principal } from '../src/api/keys.ts';

/** The key that is signed in. The page uses it only to choose what to show. The server decides what is allowed. */
export const PrincipalContext = createContext<Principal>({ id: '', tenant: '', types: [], admin: false });

export const usePrincipal = () => useContext(PrincipalContext);

/** Returns the value of `?tenant=` that selects every tenant that this key may see. */
export const useAllTenants = () => (usePrincipal().admin ? '*' : undefined);
