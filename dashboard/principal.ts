import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Principal } from '../src/api/keys.ts';

/** Who is signed in. It only decides what to offer: the server decides what is allowed. */
export const PrincipalContext = createContext<Principal>({ id: '', tenant: '', types: [], admin: false });

export const usePrincipal = () => useContext(PrincipalContext);

/** The `?tenant=` for all that this key may see. */
export const useAllTenants = () => (usePrincipal().admin ? '*' : undefined);
