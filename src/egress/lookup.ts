import { Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { codeOf } from '../primitives/errors.ts';
import { cached } from './cached.ts';

/** Resolves to an empty list if the name has no address, and rejects only if the look-up itself failed. */
export type Lookup = (name: string, signal: AbortSignal) => Promise<string[]>;

/** Some name servers never answer for IPv6. Once one address family has an answer, the other gets only this long. */
const SECOND_FAMILY_WAIT_MS = 250;
const NO_ADDRESS_CODES = new Set<string | undefined>(['ENOTFOUND', 'ENODATA', 'EBADNAME']);

/**
 * Looks a name up in the hosts file and then in DNS, without search domains. It avoids `dns.lookup`, which cannot
 * be cancelled and occupies a thread of libuv's small pool: a task that owns a silent name server could then stall
 * every look-up in this process.
 */
export function createLookup({
  hostsFile = '/etc/hosts',
  servers,
}: {
  hostsFile?: string;
  servers?: string[];
} = {}): Lookup {
  const hosts = cached(5000, () => readFile(hostsFile, 'utf8').then(parseHostsFile, () => undefined));
  return async (name, signal) => (await hosts())?.get(name) ?? query(name, signal, servers);
}

async function query(name: string, signal: AbortSignal, servers?: string[]): Promise<string[]> {
  signal.throwIfAborted();
  // Each name gets a resolver of its own, because a resolver can only cancel all its queries together.
  const resolver = new Resolver({ timeout: 2000, tries: 3 });
  if (servers) resolver.setServers(servers);
  const cancel = () => resolver.cancel();
  let secondFamilyTimer: NodeJS.Timeout | undefined;
  signal.addEventListener('abort', cancel);
  const answers = await Promise.allSettled(
    [resolver.resolve4(name), resolver.resolve6(name)].map(async (answer) => {
      if ((await answer).length > 0) secondFamilyTimer ??= setTimeout(cancel, SECOND_FAMILY_WAIT_MS);
      return answer;
    }),
  );
  clearTimeout(secondFamilyTimer);
  signal.removeEventListener('abort', cancel);

  const addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  const errors = answers.flatMap((answer) => (answer.status === 'rejected' ? [answer.reason] : []));
  const failure = errors.find((error) => !NO_ADDRESS_CODES.has(codeOf(error)));
  if (failure && addresses.length === 0) throw failure;
  return addresses;
}

function parseHostsFile(text: string): Map<string, string[]> {
  const hosts = new Map<string, string[]>();
  for (const line of text.toLowerCase().split('\n')) {
    const [address = '', ...names] = line.replace(/#.*/, '').trim().split(/\s+/);
    for (const name of names) hosts.set(name, [...(hosts.get(name) ?? []), address]);
  }
  return hosts;
}
