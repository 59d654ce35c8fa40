// The policy does no I/O: nothing here sends anything to the addresses that it names.
import { describe, expect, test } from 'vitest';
import type { Egress } from '../../src/api/spec.ts';
import { type Address, type Host, parseAddress, parseHost, splitPort } from '../../src/egress/host.ts';
import { createPolicy, type EgressSettings } from '../../src/egress/policy.ts';

const PUBLIC_ADDRESS = '203.0.113.7';
const OWN_ADDRESS = '198.51.100.9';
const policyOf = (settings: Partial<EgressSettings> = {}) => createPolicy(settings, () => [OWN_ADDRESS]);

/** Returns the verdict before resolving or, if `resolvesTo` is given, after resolving. */
function decide(
  egress: Egress,
  destination: string,
  { resolvesTo, ...settings }: Partial<EgressSettings> & { resolvesTo?: string } = {},
) {
  const [host, port = '443'] = splitPort(destination);
  const target = { host: parseHost(host) as Host, port: Number(port) };
  const filter = policyOf(settings).filterFor(egress);
  return resolvesTo
    ? filter.afterResolving(target, parseAddress(resolvesTo) as Address)
    : filter.beforeResolving(target);
}

describe('the egress "public"', () => {
  test.each([
    ...[
      '0.0.0.0',
      '10.255.255.255',
      '100.64.0.0',
      '100.100.100.200',
      '127.0.0.1',
      '169.254.169.254',
      '168.63.129.16',
    ],
    ...[
      '172.31.0.1',
      '192.0.0.192',
      '192.168.1.1',
      '198.19.0.1',
      '224.0.0.1',
      '255.255.255.255',
      OWN_ADDRESS,
    ],
    ...['::', '::1', 'fe80::1', 'fec0::1', 'fd00:ec2::254', 'ff02::1', '100::1', '2001:2::1'],
    ...[
      '::ffff:169.254.169.254',
      '::10.0.0.1',
      '::ffff:0:10.0.0.1',
      '64:ff9b::a00:1',
      '64:ff9b:1::1',
      '2002:a00:1::',
      '2001::1',
    ],
    ...['2852039166', '0251.0376.0251.0376', '0xa9fea9fe', `::ffff:${OWN_ADDRESS}`],
  ])('does not reach %s, as an address or behind a name', (address) => {
    const refused = { allowed: false, rule: expect.stringMatching(/^non-public:/) };
    expect(decide('public', address)).toMatchObject(refused);
    expect(decide('public', 'example.com', { resolvesTo: address })).toMatchObject(refused);
  });

  test.each([
    PUBLIC_ADDRESS,
    '192.0.2.1',
    '9.255.255.255',
    '11.0.0.0',
    '100.128.0.0',
    '172.32.0.0',
    '223.255.255.255',
    '2001:db8::1',
    '3fff::1',
  ])('reaches %s', (address) => {
    expect(decide('public', 'example.com', { resolvesTo: address })).toEqual({
      allowed: true,
      rule: 'public',
      internal: false,
    });
  });
});

describe('an allow-list', () => {
  test.each(['example.com', PUBLIC_ADDRESS, '2001:db8::1'])(
    'that is empty denies %s, as none does',
    (host) => {
      expect(decide({ allow: [] }, host)).toMatchObject({ allowed: false, rule: 'allow-list' });
      expect(decide('none', host, { internal: [host] })).toMatchObject({ allowed: false, rule: 'none' });
    },
  );

  test.each([
    ['example.com', 'EXAMPLE.com.:22', true],
    ['example.com', 'www.example.com', false],
    ['example.com:443', 'example.com:80', false],
    ['*.example.com', 'a.b.example.com', true],
    ['*.example.com', 'example.com', false],
    ['*.example.com', 'badexample.com', false],
    ['*.example.com', 'a.example.com.evil.test', false],
    ['bücher.example', 'xn--bcher-kva.example', true],
    ['[2001:db8::1]:443', '[2001:DB8:0::1]:443', true],
    ['[2001:db8::1]:443', '[2001:db8::1]:444', false],
    [PUBLIC_ADDRESS, `::ffff:${PUBLIC_ADDRESS}`, true],
    [PUBLIC_ADDRESS, '3405803783', true],
    ['203.0.113.0/24', '0313.0.0161.07', true],
    ['203.0.113.0/24', '203.0.114.0', false],
    ['::/0', PUBLIC_ADDRESS, false],
    ['0.0.0.0/0', '10.0.0.1', false],
    ['0.0.0.0/0', 'example.com', false],
  ])('of %s, asked for %s: %s', (rule, destination, allowed) => {
    expect(decide({ allow: [rule] }, destination).allowed).toBe(allowed);
  });

  test('cannot open a private address, even by naming it', () => {
    expect(decide({ allow: ['example.com', '10.1.2.3'] }, 'example.com', { resolvesTo: '10.1.2.3' })).toEqual(
      {
        allowed: false,
        rule: 'non-public:10.0.0.0/8',
        reason: 'example.com:443 resolves to an address that is not public (egress rule non-public)',
      },
    );
  });
});

describe('the operator', () => {
  const internal = ['db.corp:5432', '10.1.0.0/16'];

  test.each<[Egress, string, string, string]>([
    ['public', 'db.corp:5432', '10.9.9.9', 'internal:db.corp:5432'],
    ['public', 'db.corp:22', '10.9.9.9', 'non-public:10.0.0.0/8'],
    ['public', 'other.corp:5432', '10.9.9.9', 'non-public:10.0.0.0/8'],
    ['public', '10.1.2.3', '10.1.2.3', 'internal:10.1.0.0/16'],
    [{ allow: ['wiki.corp'] }, 'wiki.corp', '10.1.2.3', 'internal:10.1.0.0/16'],
    [{ allow: ['wiki.corp'] }, 'db.corp:5432', '10.1.2.3', 'allow-list'],
  ])(
    'opens internal destinations to tasks that cover them: %j to %s at %s is %s',
    (egress, destination, resolvesTo, rule) => {
      expect(decide(egress, destination, { internal, resolvesTo })).toMatchObject({
        rule,
        allowed: rule.startsWith('internal'),
      });
    },
  );

  test('can deny what any other rule allows, without telling the sandbox the address', () => {
    const settings = { internal, deny: ['*.evil.test', '10.1.2.3'] };
    expect(decide({ allow: ['a.evil.test'] }, 'a.evil.test', settings).rule).toBe('deny:*.evil.test');
    expect(decide('public', 'db.corp:5432', { ...settings, resolvesTo: '10.1.2.3' })).toEqual({
      allowed: false,
      rule: 'deny:10.1.2.3',
      reason: 'db.corp:5432 resolves to an address that is denied by the operator (egress rule deny)',
    });
  });

  test('can narrow the widest policy for tasks that were already admitted', () => {
    expect(decide('public', 'example.org', { widest: { allow: ['example.com'] } }).rule).toBe('widest');
  });

  test.each<[unknown, string]>([
    [{ deny: ['ok.test', 'not ok'] }, 'egress.deny[1]: "not ok" is not a valid rule'],
    [{ internal: '10.0.0.1' }, 'egress.internal: must be a list of strings'],
    [{ widest: 'all' }, 'egress.widest: must be "public", "none" or'],
    [{ widest: 'none', default: 'public' }, 'egress.default: "public" is wider'],
    [{ default: { allow: ['10.0.0.1'] } }, 'egress.default.allow[0]: "10.0.0.1" is not public'],
  ])('is told which setting is wrong in %j', (settings, message) => {
    expect(() => policyOf(settings as EgressSettings)).toThrow(message);
  });
});

describe('at submit time', () => {
  const widest = { allow: ['*.example.com', '203.0.113.0/24:443'] };
  const refusal = (code: string, ...path: unknown[]) =>
    expect.objectContaining({ code, issues: [expect.objectContaining({ path: ['egress', ...path] })] });

  test('a task that names no egress gets the default, or else the widest', () => {
    expect([{}, { default: 'none' as const }, { widest }].map((each) => policyOf(each).admit())).toEqual([
      'public',
      'none',
      widest,
    ]);
  });

  test.each<Egress>([
    'none',
    { allow: [] },
    { allow: ['a.example.com:80', '*.b.example.com', '203.0.113.128/25:443'] },
  ])('%j is admitted, being within the widest egress', (egress) => {
    expect(policyOf({ widest }).admit(egress)).toEqual(egress);
  });

  test.each(['example.com', '*.com', PUBLIC_ADDRESS, '203.0.112.0/23:443'])(
    '%s is refused as wider than the operator permits',
    (rule) => {
      expect(() => policyOf({ widest }).admit({ allow: ['a.example.com', rule] })).toThrow(
        refusal('forbidden', 'allow', 1),
      );
    },
  );

  test('public is wider than any list', () => {
    expect(() => policyOf({ widest }).admit('public')).toThrow(refusal('forbidden'));
  });

  test.each([
    'http://a.test',
    '169.254.169.254',
    '10.2.0.0/16',
    '10.1.2.3:22',
    '[::1]',
    OWN_ADDRESS,
    'evil.test:80',
  ])('%s is refused, because it could never be reached', (rule) => {
    const policy = policyOf({ internal: ['10.1.0.0/16:443'], deny: ['evil.test'] });
    const allow = ['10.1.2.3', '10.0.0.0/8:443', rule];
    expect(() => policy.admit({ allow })).toThrow(refusal('invalid', 'allow', 2));
  });
});
