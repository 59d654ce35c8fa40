import { quote } from '../primitives/errors.ts';
import { type Address, parseHost, parsePort, splitPort, type Target } from './host.ts';

type HostSet =
  | { kind: 'name'; name: string }
  | { kind: 'wildcard'; suffix: string }
  | { kind: 'range'; family: 4 | 6; first: bigint; last: bigint; cidr: string };

/** A set of destinations: some hosts, on one port or on all. `text` is the rule as it was written. */
export type EgressRule = HostSet & { text: string; port?: number };

const ADDRESS_BITS = { 4: 32, 6: 128 };
const SYNTAX_HINT = 'write a host, *.domain, an address or a CIDR, with an optional :port';

/** Returns the rule, or a message that says what is wrong with it. */
export function parseRule(text: string): EgressRule | string {
  const slash = text.indexOf('/');
  const [hostsText, portText] = splitPort(text.slice(slash + 1));
  const hosts = slash < 0 ? parseHosts(hostsText) : parseCidr(text.slice(0, slash), hostsText);
  if (typeof hosts === 'string') return `${quote(text)} is not a valid rule: ${hosts}`;
  if (portText === undefined) return { ...hosts, text };
  const port = parsePort(portText);
  return port ? { ...hosts, text, port } : `${quote(text)} is not a valid rule: a port is from 1 to 65535`;
}

/** Returns the rule that covers exactly this destination. */
export function ruleFor({ host, port }: Target): EgressRule {
  const hosts: HostSet = host.kind === 'name' ? { kind: 'name', name: host.text } : rangeOf(host);
  return { ...hosts, text: host.text, port };
}

/** Whether `outer` includes every destination of `inner`. Names and addresses never cover each other. */
export function covers(outer: EgressRule, inner: EgressRule): boolean {
  if (outer.port !== undefined && outer.port !== inner.port) return false;
  switch (inner.kind) {
    case 'name':
      if (outer.kind === 'name') return inner.name === outer.name;
      return outer.kind === 'wildcard' && inner.name.endsWith(outer.suffix);
    case 'wildcard':
      return outer.kind === 'wildcard' && inner.suffix.endsWith(outer.suffix);
    case 'range':
      if (outer.kind !== 'range' || outer.family !== inner.family) return false;
      return outer.first <= inner.first && inner.last <= outer.last;
  }
}

/** Whether two rules share a destination. Two CIDRs, like two domains, are either nested or disjoint. */
export function overlaps(a: EgressRule, b: EgressRule): boolean {
  return covers(a, { ...b, port: b.port ?? a.port }) || covers(b, { ...a, port: a.port ?? b.port });
}

function parseHosts(text: string): HostSet | string {
  if (text === '*') return 'to reach every public host, use "public" in place of a list';
  const wildcard = text.startsWith('*.');
  const host = parseHost(wildcard ? text.slice(2) : text);
  if (!host) return SYNTAX_HINT;
  if (host.kind === 'address') return wildcard ? SYNTAX_HINT : rangeOf(host);
  return wildcard ? { kind: 'wildcard', suffix: `.${host.text}` } : { kind: 'name', name: host.text };
}

function parseCidr(base: string, length: string): HostSet | string {
  const address = parseHost(base);
  if (address?.kind !== 'address' || !/^\d{1,3}$/.test(length)) return SYNTAX_HINT;
  // An IPv4-mapped range is written with an IPv6 prefix length, so the host bits are counted from the written form.
  const hostBits = ADDRESS_BITS[base.includes(':') ? 6 : 4] - Number(length);
  if (hostBits < 0 || hostBits > ADDRESS_BITS[address.family]) return `/${length} does not fit that address`;
  if (address.value % (1n << BigInt(hostBits)) !== 0n)
    return `${address.text} is not the start of a /${length}`;
  return rangeOf(address, hostBits);
}

function rangeOf({ family, value, text }: Address, hostBits = 0): HostSet {
  const last = value + (1n << BigInt(hostBits)) - 1n;
  return { kind: 'range', family, first: value, last, cidr: `${text}/${ADDRESS_BITS[family] - hostBits}` };
}
