/**
 * Addresses that are not public, and what each range is for. The ranges reserved for documentation, such as
 * 192.0.2.0/24, count as public on purpose: no host uses them, and tests need public addresses that belong to
 * nobody.
 */
export const NON_PUBLIC_IPV4: Readonly<Record<string, string>> = {
  '0.0.0.0/8': 'this network',
  '10.0.0.0/8': 'private',
  '100.64.0.0/10': 'carrier-grade NAT',
  '127.0.0.0/8': 'loopback',
  '168.63.129.16/32': "Azure's host agent",
  '169.254.0.0/16': 'link-local, and cloud metadata',
  '172.16.0.0/12': 'private',
  '192.0.0.0/24': 'protocol assignments',
  '192.88.99.0/24': '6to4 relays',
  '192.168.0.0/16': 'private',
  '198.18.0.0/15': 'benchmarking',
  '224.0.0.0/3': 'multicast, reserved and broadcast',
};

/**
 * Everything outside global unicast (2000::/3), and the special-purpose parts of that. The forms that
 * embed an IPv4 address are refused whatever they embed, as a gateway on the path would unwrap them.
 * The IPv4-mapped form is the exception: it is read as the IPv4 address before it gets here.
 */
export const NON_PUBLIC_IPV6: Readonly<Record<string, string>> = {
  '::/3': 'loopback, NAT64 and other reserved forms',
  '2001::/23': 'Teredo and protocol assignments',
  '2002::/16': '6to4',
  '4000::/2': 'reserved',
  '8000::/1': 'unique local, link-local, multicast and reserved',
};
