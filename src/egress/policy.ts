import type { Egress } from '../api/spec.ts';
import { type IssuePath, invalid, quote } from '../primitives/errors.ts';
import { type AddressBlock, subtractRanges } from './blocks.ts';
import { type Address, formatTarget, type Target } from './host.ts';
import { NON_PUBLIC_IPV4, NON_PUBLIC_IPV6 } from './ranges.ts';
import { covers, type EgressRule, overlaps, parseRule, ruleFor } from './rule.ts';

/** The operator's settings for egress, which is a task's outgoing network access. */
export interface EgressSettings {
  /** The egress of a task that does not set its own. The default is the value of `widest`. */
  default: Egress;
  /** The most that a task may ask for. The default is `public`. */
  widest: Egress;
  /** Destinations that are never reachable, whatever another rule says. */
  deny: string[];
  /** Destinations that are not public, but that a task may reach if its own egress allows them. */
  internal: string[];
}

/**
 * Whether a connection is allowed. `rule` names the deciding rule, for the audit log. `internal` means that the
 * `internal` setting lists the destination. `reason` goes to the program in the sandbox, so it never reveals what
 * a name resolved to, nor even the range that holds the address.
 */
export type EgressVerdict =
  { allowed: true; rule: string; internal: boolean } | { allowed: false; rule: string; reason: string };

/** Decides on one task's connections. Both methods must allow a connection. */
export interface EgressFilter {
  /** If this refuses, the name must not be looked up, because the query itself could carry data out. */
  beforeResolving(target: Target): EgressVerdict;
  afterResolving(target: Target, address: Address): EgressVerdict;
}

export interface Policy {
  readonly settings: EgressSettings;
  /**
   * Returns the egress that a submitted task will run with. Throws if that is wider than the operator permits, or
   * names a destination that is denied or not public.
   */
  admit(egress?: Egress): Egress;
  /**
   * Returns the filter for a running task. It applies `widest` again, which may have been narrowed since the task
   * was admitted.
   */
  filterFor(egress: Egress): EgressFilter;
  /**
   * Expresses the filter's decisions as allowed address ranges, for a firewall. Returns undefined if ranges cannot
   * express them, in which case the task must use the egress proxy.
   */
  allowedRanges(egress: Egress): AddressBlock[] | undefined;
}

type EgressScope = 'public' | 'none' | EgressRule[];

const NON_PUBLIC = parseValidRules(Object.keys({ ...NON_PUBLIC_IPV4, ...NON_PUBLIC_IPV6 }));
const EVERYWHERE = parseValidRules(['0.0.0.0/0', '::/0']);

/** `ownAddresses` is called for each decision, because a host's addresses change while it runs. */
export function createPolicy(given: Partial<EgressSettings>, ownAddresses: () => string[]): Policy {
  const { widest = 'public', default: defaultEgress = widest, deny = [], internal = [] } = given;
  const denied = parseRules(deny, ['egress', 'deny']);
  const internalRules = parseRules(internal, ['egress', 'internal']);
  const widestScope = parseScope(widest, ['egress', 'widest']);
  throwIfNotPermitted(defaultEgress, ['egress', 'default']);

  /** If `rule` covers only non-public addresses, returns the `non-public:...` name under which it is refused. */
  function nonPublicRuleName(rule: EgressRule): string | undefined {
    if (rule.kind !== 'range') return undefined;
    const range = findCovering(NON_PUBLIC, rule);
    if (range) return `non-public:${range.text}`;
    return findCovering(parseValidRules(ownAddresses()), rule) && 'non-public:own-address';
  }

  function whyOffLimits(rule: EgressRule): string | undefined {
    if (findCovering(denied, rule)) return `${quote(rule.text)} is denied by the operator`;
    if (!nonPublicRuleName(rule) || internalRules.some((open) => overlaps(open, rule))) return undefined;
    return `${quote(rule.text)} is not public; only the operator can open it, in egress.internal`;
  }

  function whyTooWide(rule: EgressRule): string | undefined {
    if (grantingRuleName(widestScope, rule)) return undefined;
    return `${quote(rule.text)} is outside the widest egress that the operator permits, ${quote(widest)}`;
  }

  function throwIfNotPermitted(egress: Egress, path: IssuePath): void {
    const scope = parseScope(egress, path);
    if (scope === 'public' && widestScope !== 'public') {
      const message = `"public" is wider than the operator permits; stay within ${quote(widest)}`;
      throw invalid([{ path, message }], 'forbidden');
    }
    if (typeof scope === 'string') return;
    throwIfProblems(scope.map(whyTooWide), [...path, 'allow'], 'forbidden');
    throwIfProblems(scope.map(whyOffLimits), [...path, 'allow']);
  }

  /** Checks the destination as it was requested, and then the address that it resolved to, if that is known yet. */
  function decide(scope: EgressScope, target: Target, address?: Address): EgressVerdict {
    const refuse = (rule: string, why: string, shownRule = rule): EgressVerdict => {
      return { allowed: false, rule, reason: `${formatTarget(target)} ${why} (egress rule ${shownRule})` };
    };
    const requested = ruleFor(target);
    const grant = grantingRuleName(scope, requested);
    const denial = findCovering(denied, requested);
    if (scope === 'none') return refuse('none', 'is refused: this task has no network');
    if (!grant) return refuse('allow-list', "is not on this task's allow-list");
    if (denial) return refuse(`deny:${denial.text}`, 'is denied by the operator', 'deny');
    if (!grantingRuleName(widestScope, requested))
      return refuse('widest', 'is outside what the operator permits');

    const resolved = address ? ruleFor({ host: address, port: target.port }) : requested;
    const verbPhrase = target.host.kind === 'name' ? 'resolves to an address that is' : 'is';
    const addressDenial = findCovering(denied, resolved);
    if (addressDenial)
      return refuse(`deny:${addressDenial.text}`, `${verbPhrase} denied by the operator`, 'deny');
    const internalRule = findCovering(internalRules, requested) ?? findCovering(internalRules, resolved);
    if (internalRule) return { allowed: true, rule: `internal:${internalRule.text}`, internal: true };
    const nonPublicRule = nonPublicRuleName(resolved);
    return nonPublicRule
      ? refuse(nonPublicRule, `${verbPhrase} not public`, 'non-public')
      : { allowed: true, rule: grant, internal: false };
  }

  return {
    settings: { default: defaultEgress, widest, deny, internal },
    admit(egress) {
      if (egress !== undefined) throwIfNotPermitted(egress, ['egress']);
      return egress ?? defaultEgress;
    },
    filterFor(egress) {
      const scope = typeof egress === 'string' ? egress : parseValidRules(egress.allow);
      return {
        beforeResolving: (target) => decide(scope, target),
        afterResolving: (target, address) => decide(scope, target, address),
      };
    },
    allowedRanges(egress) {
      if (egress !== 'public' || widestScope !== 'public') return undefined;
      const own = parseValidRules(ownAddresses()).filter((address) => !findCovering(NON_PUBLIC, address));
      const publicBlocks = subtractRanges(EVERYWHERE, [...NON_PUBLIC, ...own, ...denied]);
      const internalBlocks = subtractRanges(internalRules, denied);
      return publicBlocks && internalBlocks && [...publicBlocks, ...internalBlocks];
    },
  };
}

function findCovering(rules: EgressRule[], inner: EgressRule): EgressRule | undefined {
  return rules.find((rule) => covers(rule, inner));
}

/** If `scope` allows all of `inner`, returns the name of the rule that does so. */
function grantingRuleName(scope: EgressScope, inner: EgressRule): string | undefined {
  if (typeof scope === 'string') return scope === 'public' ? scope : undefined;
  const rule = findCovering(scope, inner);
  return rule && `allow:${rule.text}`;
}

function parseScope(egress: Egress, path: IssuePath): EgressScope {
  if (egress === 'public' || egress === 'none') return egress;
  if (egress?.allow) return parseRules(egress.allow, [...path, 'allow']);
  throw invalid([{ path, message: `must be "public", "none" or {"allow": [...]}, but is ${quote(egress)}` }]);
}

function parseRules(texts: string[], path: IssuePath): EgressRule[] {
  if (!Array.isArray(texts) || texts.some((text) => typeof text !== 'string')) {
    throw invalid([{ path, message: `must be a list of strings, but is ${quote(texts)}` }]);
  }
  const parsed = texts.map(parseRule);
  const problems = parsed.map((rule) => (typeof rule === 'string' ? rule : undefined));
  throwIfProblems(problems, path);
  return parsed.filter((rule) => typeof rule !== 'string');
}

/** Parses rules, and skips any that are invalid. */
function parseValidRules(texts: string[]): EgressRule[] {
  return texts.map(parseRule).filter((rule) => typeof rule !== 'string');
}

/** Throws if any problem is defined. `problems` has one entry for each item of the list at `path`. */
function throwIfProblems(problems: (string | undefined)[], path: IssuePath, code?: 'forbidden'): void {
  const issues = problems.flatMap((message, index) => (message ? [{ path: [...path, index], message }] : []));
  if (issues.length > 0) throw invalid(issues, code);
}
