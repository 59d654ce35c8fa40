import type { Egress } from '../api/spec.ts';
import { type Issue, invalid, quote } from '../primitives/errors.ts';
import { type AddressBlock, blocksOf } from './blocks.ts';
import { type Address, formatTarget, type Target } from './host.ts';
import { NON_PUBLIC_IPV4, NON_PUBLIC_IPV6 } from './ranges.ts';
import { covers, type EgressRule, overlaps, parseRule, ruleFor } from './rule.ts';

/** The operator's side of the policy. */
export interface EgressSettings {
  /** For a task that names none. If not given, `widest`. */
  default: Egress;
  /** The most that a task may ask for. If not given, `public`. */
  widest: Egress;
  /** Never reachable, whatever else says so. */
  deny: string[];
  /** Reachable though not public, for tasks whose own policy covers them. */
  internal: string[];
}

/**
 * `rule` is for the audit log. `reason` is for the program in the sandbox, and so never tells what a
 * name resolved to, not even by quoting the range that holds it.
 */
export type EgressVerdict =
  { allowed: true; rule: string; internal: boolean } | { allowed: false; rule: string; reason: string };

/** The decisions for one task. A connection needs a yes from both. */
export interface EgressFilter {
  /** After a no, the name must not be looked up: the query itself would carry data out. */
  beforeResolving(target: Target): EgressVerdict;
  afterResolving(target: Target, address: Address): EgressVerdict;
}

export interface Policy {
  readonly settings: EgressSettings;
  /** At submit time: the egress that the task will run with. Throws if it may not have, or could never use, it. */
  admit(egress?: Egress): Egress;
  /** At run time. Applies `widest` again, as it may have been narrowed since the task was admitted. */
  gate(egress: Egress): EgressFilter;
  /** The same decisions as ranges of addresses, for a firewall. Undefined where only the proxy can make them. */
  blocks(egress: Egress): AddressBlock[] | undefined;
}

type Scope = 'public' | 'none' | EgressRule[];
type Path = Issue['path'];

const NON_PUBLIC = validRules(Object.keys({ ...NON_PUBLIC_IPV4, ...NON_PUBLIC_IPV6 }));
const EVERYWHERE = validRules(['0.0.0.0/0', '::/0']);

/** `ownAddresses` is asked at each decision, because a host's addresses change while it runs. */
export function createPolicy(given: Partial<EgressSettings>, ownAddresses: () => string[]): Policy {
  const { widest = 'public', default: fallback = widest, deny = [], internal = [] } = given;
  const denied = parseRules(deny, ['egress', 'deny']);
  const opened = parseRules(internal, ['egress', 'internal']);
  const ceiling = parseScope(widest, ['egress', 'widest']);
  check(fallback, ['egress', 'default']);

  /** Names the rule by which all of `rule` is not public, if there is one. */
  function nonPublic(rule: EgressRule): string | undefined {
    if (rule.kind !== 'range') return undefined;
    const range = covering(NON_PUBLIC, rule);
    if (range) return `non-public:${range.text}`;
    return covering(validRules(ownAddresses()), rule) && 'non-public:own-address';
  }

  function whyUnreachable(rule: EgressRule): string | undefined {
    if (covering(denied, rule)) return `${quote(rule.text)} is denied by the operator`;
    if (!nonPublic(rule) || opened.some((open) => overlaps(open, rule))) return undefined;
    return `${quote(rule.text)} is not public; only the operator can open it, in egress.internal`;
  }

  function whyTooWide(rule: EgressRule): string | undefined {
    if (granting(ceiling, rule)) return undefined;
    return `${quote(rule.text)} is outside the widest egress that the operator permits, ${quote(widest)}`;
  }

  function check(egress: Egress, path: Path): void {
    const scope = parseScope(egress, path);
    if (scope === 'public' && ceiling !== 'public') {
      const message = `"public" is wider than the operator permits; stay within ${quote(widest)}`;
      throw invalid([{ path, message }], 'forbidden');
    }
    if (typeof scope === 'string') return;
    refuseAny(scope.map(whyTooWide), [...path, 'allow'], 'forbidden');
    refuseAny(scope.map(whyUnreachable), [...path, 'allow']);
  }

  function decide(scope: Scope, target: Target, address?: Address): EgressVerdict {
    const refuse = (rule: string, why: string, shown = rule): EgressVerdict => {
      return { allowed: false, rule, reason: `${formatTarget(target)} ${why} (egress rule ${shown})` };
    };
    const asked = ruleFor(target);
    const grant = granting(scope, asked);
    const ban = covering(denied, asked);
    if (scope === 'none') return refuse('none', 'is refused: this task has no network');
    if (!grant) return refuse('allow-list', "is not on this task's allow-list");
    if (ban) return refuse(`deny:${ban.text}`, 'is denied by the operator', 'deny');
    if (!granting(ceiling, asked)) return refuse('widest', 'is outside what the operator permits');

    const actual = address ? ruleFor({ host: address, port: target.port }) : asked;
    const is = target.host.kind === 'name' ? 'resolves to an address that is' : 'is';
    const addressBan = covering(denied, actual);
    if (addressBan) return refuse(`deny:${addressBan.text}`, `${is} denied by the operator`, 'deny');
    const opening = covering(opened, asked) ?? covering(opened, actual);
    if (opening) return { allowed: true, rule: `internal:${opening.text}`, internal: true };
    const range = nonPublic(actual);
    return range
      ? refuse(range, `${is} not public`, 'non-public')
      : { allowed: true, rule: grant, internal: false };
  }

  return {
    settings: { default: fallback, widest, deny, internal },
    admit(egress) {
      if (egress !== undefined) check(egress, ['egress']);
      return egress ?? fallback;
    },
    gate(egress) {
      const scope = typeof egress === 'string' ? egress : validRules(egress.allow);
      return {
        beforeResolving: (target) => decide(scope, target),
        afterResolving: (target, address) => decide(scope, target, address),
      };
    },
    blocks(egress) {
      if (egress !== 'public' || ceiling !== 'public') return undefined;
      const own = validRules(ownAddresses()).filter((address) => !covering(NON_PUBLIC, address));
      const outside = blocksOf(EVERYWHERE, [...NON_PUBLIC, ...own, ...denied]);
      const inside = blocksOf(opened, denied);
      return outside && inside && [...outside, ...inside];
    },
  };
}

function covering(rules: EgressRule[], inner: EgressRule): EgressRule | undefined {
  return rules.find((rule) => covers(rule, inner));
}

/** Names the rule by which `scope` takes in `inner`, if it does. */
function granting(scope: Scope, inner: EgressRule): string | undefined {
  if (typeof scope === 'string') return scope === 'public' ? scope : undefined;
  const rule = covering(scope, inner);
  return rule && `allow:${rule.text}`;
}

function parseScope(egress: Egress, path: Path): Scope {
  if (egress === 'public' || egress === 'none') return egress;
  if (egress?.allow) return parseRules(egress.allow, [...path, 'allow']);
  throw invalid([{ path, message: `must be "public", "none" or {"allow": [...]}, but is ${quote(egress)}` }]);
}

function parseRules(texts: string[], path: Path): EgressRule[] {
  if (!Array.isArray(texts) || texts.some((text) => typeof text !== 'string')) {
    throw invalid([{ path, message: `must be a list of strings, but is ${quote(texts)}` }]);
  }
  const parsed = texts.map(parseRule);
  const problems = parsed.map((rule) => (typeof rule === 'string' ? rule : undefined));
  refuseAny(problems, path);
  return parsed.filter((rule) => typeof rule !== 'string');
}

function validRules(texts: string[]): EgressRule[] {
  return texts.map(parseRule).filter((rule) => typeof rule !== 'string');
}

/** `problems` has one entry for each item of the list at `path`. */
function refuseAny(problems: (string | undefined)[], path: Path, code?: 'forbidden'): void {
  const issues = problems.flatMap((message, index) => (message ? [{ path: [...path, index], message }] : []));
  if (issues.length > 0) throw invalid(issues, code);
}
