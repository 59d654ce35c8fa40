import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { addressOf, describeHost, parseHost } from '../../src/egress/host.ts';
import { covers, type EgressRule, parseRule } from '../../src/egress/rule.ts';

const seeded = { seed: 4, numRuns: 500 };
const hostLike = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom(...'01789afxX.:[]-_%/*@ \0éß１。', 'xn--', '::', 'ffff') }),
  fc.domain(),
  fc.ipV4Extended(),
  fc.ipV6(),
);
const rule = (text: string) => parseRule(text) as EgressRule;

describe('hosts', () => {
  test.each([
    ['Example.COM.', 'example.com'],
    ['bücher.example', 'xn--bcher-kva.example'],
    ['_srv.example.com', '_srv.example.com'],
    ...[
      '2130706433',
      '0177.0.0.1',
      '0x7f.1',
      '127.1',
      '127.0.0.1.',
      '１２７.0.0.1',
      '::ffff:127.0.0.1',
      '[::FFFF:7f00:1]',
    ].map((text) => [text, '127.0.0.1']),
    ['[2001:DB8:0:0::1]', '2001:db8::1'],
    ['::1.2.3.4', '::102:304'],
  ])('%s has the canonical form %s', (text, canonical) => {
    expect(parseHost(text)?.text).toBe(canonical);
  });

  test.each([
    ...[
      '',
      '.',
      'a..b',
      '.a',
      'a.b..',
      'a b',
      'a\tb',
      'a\0.b',
      'a.b\n',
      'a%2eb',
      'a@b',
      'a/b',
      'a\\b',
      'a#b',
      'a:80',
      '*.a',
    ],
    ...[
      '1.2.3.4.5',
      '256.0.0.1',
      '08.0.0.1',
      '4294967296',
      'a.1',
      '[1.2.3.4]',
      '[::1',
      'fe80::1%eth0',
      '::1::',
    ],
    `${'a'.repeat(64)}.com`,
    `${'a.'.repeat(126)}com`,
  ])('%j is not a host', (text) => {
    expect(parseHost(text)).toBeUndefined();
  });

  test('any text is refused, or has a plain form that means the same', () => {
    const property = fc.property(hostLike, (text) => {
      const host = parseHost(text);
      expect(describeHost(text)).toMatch(/^[!-~]{0,253}$/);
      if (!host) return;
      expect(host.text).toMatch(/^[a-z\d_.:-]+$/);
      expect(parseHost(host.text)).toEqual(host);
    });
    fc.assert(property, { ...seeded, numRuns: 3000 });
  });

  test('every spelling of an IPv4 address is that address', () => {
    const property = fc.property(fc.uint8Array({ minLength: 4, maxLength: 4 }), ([...bytes]) => {
      const number = Buffer.from(bytes).readUInt32BE();
      const spellings = [
        `${number}`,
        `0x${number.toString(16)}`,
        bytes.map((byte) => `0${byte.toString(8)}`).join('.'),
        `${bytes[0]}.${number & 0xffffff}`,
        `[::ffff:${bytes.join('.')}]`,
        `::ffff:${(number >>> 16).toString(16)}:${(number & 0xffff).toString(16)}`,
      ];
      for (const text of spellings)
        expect(parseHost(text)).toMatchObject({ text: bytes.join('.'), value: BigInt(number) });
    });
    fc.assert(property, seeded);
  });

  test('an IPv6 address survives being written out and read back', () => {
    const bytes = fc.array(fc.oneof(fc.constantFrom(0, 0, 255), fc.nat(255)), {
      minLength: 16,
      maxLength: 16,
    });
    const property = fc.property(bytes.map(addressOf), (address) => {
      expect(parseHost(address.text)).toEqual(address);
    });
    fc.assert(property, seeded);
  });
});

describe('rules', () => {
  test.each([
    ['Example.com:443', { name: 'example.com', port: 443 }],
    ['*.Example.com.', { suffix: '.example.com' }],
    ['203.0.113.0/24:80', { cidr: '203.0.113.0/24', port: 80 }],
    ['2001:db8::1:443', { cidr: '2001:db8::1:443/128' }],
    ['[2001:db8::1]:443', { cidr: '2001:db8::1/128', port: 443 }],
    ['[2001:db8::]/32:443', { cidr: '2001:db8::/32', port: 443 }],
    ['2001:db8::/32:443', { cidr: '2001:db8::/32', port: 443 }],
    ['::ffff:10.0.0.0/104', { cidr: '10.0.0.0/8' }],
  ])('%s is parsed into its hosts and port', (text, parsed) => {
    expect(parseRule(text)).toMatchObject(parsed);
  });

  test.each([
    ...['', '*', '*:443', '*.', 'a.*.com', '*a.com', '*.1.2.3.4', 'https://a.com', 'a.com/path', 'a.com/8'],
    ...['a.com:', 'a.com:0', 'a.com:65536', 'a.com:+1', '10.0.0.1/8', '10/8', '10.0.0.0/33', '::ffff:0:0/64'],
  ])('%j is not a rule', (text) => {
    expect(parseRule(text)).toContain('is not a valid rule');
  });

  test('any text is refused, or is a rule that covers itself', () => {
    const suffix = fc.constantFrom('', ':443', '/32', '/0', '/128:1');
    const property = fc.property(fc.constantFrom('', '*.'), hostLike, suffix, (...parts) => {
      const parsed = parseRule(parts.join(''));
      expect(typeof parsed === 'string' || covers(parsed, parsed)).toBe(true);
    });
    fc.assert(property, seeded);
  });

  test('a CIDR covers exactly the addresses that share its prefix', () => {
    const property = fc.property(fc.nat(2 ** 32 - 1), fc.nat(32), fc.nat(31), (address, length, bit) => {
      const cidr = rule(`${address - (address % 2 ** (32 - length))}/${length}`);
      expect(covers(cidr, rule(`${(address ^ (1 << bit)) >>> 0}`))).toBe(bit < 32 - length);
    });
    fc.assert(property, seeded);
  });
});
