import { networkInterfaces } from 'node:os';
import { cached } from './cached.ts';

/** This machine's addresses, for `createPolicy`: a public one leads to the same services as loopback. */
export const ownAddresses: () => string[] = cached(1000, () =>
  Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address)),
);
