import { covers, type EgressRule } from './rule.ts';

/** Addresses that a firewall lets through, on one port or on all. */
export interface AddressBlock {
  cidr: string;
  except: string[];
  port?: number;
}

type RangeRule = Extract<EgressRule, { kind: 'range' }>;

const isRange = (rule: EgressRule): rule is RangeRule => rule.kind === 'range';

/**
 * Subtracts the `closed` ranges from each `open` one, for a firewall that knows only addresses. Returns undefined
 * if a rule has a host name or closes a single port, because such a firewall cannot express that.
 */
export function subtractRanges(open: EgressRule[], closed: EgressRule[]): AddressBlock[] | undefined {
  if (!open.every(isRange) || !closed.every(isRange) || closed.some(({ port }) => port)) return undefined;
  return open
    .filter((range) => !closed.some((closedRange) => covers(closedRange, range)))
    .map((range) => {
      const within = closed.filter((closedRange) => covers({ ...range, port: undefined }, closedRange));
      return { cidr: range.cidr, except: within.map(({ cidr }) => cidr), port: range.port };
    });
}
