import { covers, type EgressRule } from './rule.ts';

/** Addresses that a firewall lets through, on one port or on all. */
export interface AddressBlock {
  cidr: string;
  except: string[];
  port?: number;
}

type Range = Extract<EgressRule, { kind: 'range' }>;

const isRange = (rule: EgressRule): rule is Range => rule.kind === 'range';

/**
 * Each of `open` less all of `closed`, for a firewall that knows only addresses. Undefined if a rule names a
 * host, or closes just one port, which such a firewall cannot do.
 */
export function blocksOf(open: EgressRule[], closed: EgressRule[]): AddressBlock[] | undefined {
  if (!open.every(isRange) || !closed.every(isRange) || closed.some(({ port }) => port)) return undefined;
  return open
    .filter((range) => !closed.some((ban) => covers(ban, range)))
    .map((range) => {
      const within = closed.filter((ban) => covers({ ...range, port: undefined }, ban));
      return { cidr: range.cidr, except: within.map(({ cidr }) => cidr), port: range.port };
    });
}
