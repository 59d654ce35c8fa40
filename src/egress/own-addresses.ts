import { networkInterfaces } from 'node:os';
import { cached } from './cached.ts';

/**
 * Returns this machine's addresses. The egress policy refuses even the public ones, because they lead to the same
 * services as loopback.
 */
export const ownAddresses: () => string[] = cached(1000, () =>
  Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address)),
);
