import ipaddr from 'ipaddr.js';

export interface Address {
  kind: 'address';
  text: string;
  family: 4 | 6;
  value: bigint;
}

/** A host name or an IP address. `text` is its canonical spelling, and only that is ever resolved or dialled. */
export type Host = { kind: 'name'; text: string } | Address;

export interface Target {
  host: Host;
  port: number;
}

const MAX_NAME_LENGTH = 253;

/**
 * Reads a name or an address as a browser would (case, IDN, and decimal, octal and hex IPv4), but
 * refuses what a browser would strip or decode: spaces, controls, percent escapes, credentials.
 */
export function parseHost(text: string): Host | undefined {
  if (text.length > MAX_NAME_LENGTH + 1) return undefined;
  if (text.includes(':')) {
    const bare = /^\[(.*)\]$/.exec(text)?.[1] ?? text;
    const literal = /^[\da-f:.]+$/i.test(bare) && normalise(`[${bare}]`);
    return literal ? addressOf(ipaddr.IPv6.parse(literal.slice(1, -1)).toByteArray()) : undefined;
  }
  const name = /^[\p{L}\p{M}\p{N}._-]+$/u.test(text) && normalise(text)?.replace(/\.$/, '');
  if (!name || name.length > MAX_NAME_LENGTH) return undefined;
  if (ipaddr.IPv4.isValidFourPartDecimal(name)) return addressOf(ipaddr.IPv4.parse(name).toByteArray());
  return name.split('.').every((label) => /^[\w-]{1,63}$/.test(label))
    ? { kind: 'name', text: name }
    : undefined;
}

export function parseAddress(text: string): Address | undefined {
  const host = parseHost(text);
  return host?.kind === 'address' ? host : undefined;
}

/** Makes an address from 4 or 16 bytes. An IPv4-mapped address becomes the IPv4 address, as the kernel treats it. */
export function addressOf(bytes: Iterable<number>): Address {
  const given = ipaddr.fromByteArray([...bytes]);
  const ip = given instanceof ipaddr.IPv6 && given.isIPv4MappedAddress() ? given.toIPv4Address() : given;
  const value = ip.toByteArray().reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
  return { kind: 'address', text: ip.toString(), family: ip.kind() === 'ipv4' ? 4 : 6, value };
}

export function parsePort(text: string): number | undefined {
  return /^\d{1,5}$/.test(text) && isPort(Number(text)) ? Number(text) : undefined;
}

export function isPort(port: number): boolean {
  return Number.isInteger(port) && port >= 1 && port <= 65_535;
}

/** Splits `host:port`, and validates neither part. An IPv6 address can have a port only if it is in brackets. */
export function splitPort(text: string): [host: string, port?: string] {
  const [, host, port] = /^(\[[^\]]*\]|[^:]*):([^:]*)$/.exec(text) ?? [];
  return host === undefined ? [text] : [host, port];
}

export function formatTarget({ host, port }: Target): string {
  return host.text.includes(':') ? `[${host.text}]:${port}` : `${host.text}:${port}`;
}

/**
 * Makes a requested host safe for a log or a status line: canonical if it is valid, and otherwise short and
 * printable.
 */
export function describeHost(text: string): string {
  return parseHost(text)?.text ?? text.slice(0, MAX_NAME_LENGTH).replace(/[^!-~]/g, '?');
}

function normalise(host: string): string | undefined {
  try {
    return new URL(`http://${host}`).hostname;
  } catch {
    return undefined;
  }
}
