// The policy does no I/O: nothing here sends anything to the addresses that it names.
import fc from 'fast-check';
import ipaddr from 'ipaddr.js';
import { expect, test } from 'vitest';
import { parseAddress } from '../../src/egress/host.ts';
import { createPolicy } from '../../src/egress/policy.ts';
import { NON_PUBLIC_IPV4, NON_PUBLIC_IPV6 } from '../../src/egress/ranges.ts';

const OWN_ADDRESS = '198.51.100.9';
const policyOf = (settings = {}) => createPolicy(settings, () => [OWN_ADDRESS, '10.1.1.1']);
const SETTINGS = {
  deny: ['203.0.113.128/25', '10.9.9.0/24', '192.168.0.0/16', '2001:db8:1::/48'],
  internal: ['10.9.0.0/16:443', '192.168.1.1', 'fd00::/64'],
};

function cidrContains(cidr, address) {
  const range = ipaddr.parseCIDR(cidr);
  const ip = ipaddr.parse(address);
  return range[0].kind() === ip.kind() && ip.match(range);
}

test('a firewall with the blocks decides as the proxy does', () => {
  const policy = policyOf(SETTINGS);
  const edges = [
    OWN_ADDRESS,
    '169.254.169.254',
    '10.9.0.1',
    '10.9.9.1',
    '192.168.1.1',
    '203.0.113.127',
    'fd00::1',
  ];
  const starts = [...Object.keys({ ...NON_PUBLIC_IPV4, ...NON_PUBLIC_IPV6 }), ...SETTINGS.deny].map(
    (cidr) => cidr.split('/')[0],
  );
  const blocks = policy.allowedRanges('public');
  const agree = (text, port) => {
    const host = parseAddress(text);
    const passes = ({ cidr, except, port: only = port }) =>
      only === port &&
      cidrContains(cidr, host.text) &&
      !except.some((range) => cidrContains(range, host.text));
    expect(blocks.some(passes), text).toBe(
      policy.filterFor('public').beforeResolving({ host, port }).allowed,
    );
  };
  for (const address of [...edges, ...starts]) for (const port of [80, 443]) agree(address, port);
  fc.assert(fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), fc.constantFrom(80, 443), agree));
});

test.each([
  ['none', {}],
  [{ allow: ['203.0.113.7'] }, {}],
  ['public', { widest: { allow: ['203.0.113.0/24'] } }],
  ['public', { deny: ['example.com'] }],
  ['public', { deny: ['203.0.113.7:25'] }],
  ['public', { internal: ['mirror.example'] }],
])('%j under %j is left to the proxy', (egress, settings) => {
  expect(policyOf(settings).allowedRanges(egress)).toBeUndefined();
});
