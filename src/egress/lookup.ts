import { Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { codeOf } from '../primitives/errors.ts';
import { cached } from './cached.ts';

/** Resolves to no addresses if the name has none, and rejects only if it could not find out. */
export type Lookup = (name: string, signal: AbortSignal) => Promise<string[]>;

/** Some name servers never answer for IPv6. Once one family has come, the other gets this long. */
const STRAGGLER_MS = 250;
const NO_ADDRESS = new Set<string | undefined>(['ENOTFOUND', 'ENODATA', 'EBADNAME']);

/**
 * The hosts file, then DNS, without search domains. It does not use `dns.lookup`, which cannot be
 * cancelled and holds a thread of libuv's small pool: a task that owns a silent name server could
 * then stall every look-up in this process.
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
  // One resolver for each name, because it can only cancel all its queries together.
  const resolver = new Resolver({ timeout: 2000, tries: 3 });
  if (servers) resolver.setServers(servers);
  const cancel = () => resolver.cancel();
  let straggler: NodeJS.Timeout | undefined;
  signal.addEventListener('abort', cancel);
  const answers = await Promise.allSettled(
    [resolver.resolve4(name), resolver.resolve6(name)].map(async (answer) => {
      if ((await answer).length > 0) straggler ??= setTimeout(cancel, STRAGGLER_MS);
      return answer;
    }),
  );
  clearTimeout(straggler);
  signal.removeEventListener('abort', cancel);

  const addresses = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  const errors = answers.flatMap((answer) => (answer.status === 'rejected' ? [answer.reason] : []));
  const failure = errors.find((error) => !NO_ADDRESS.has(codeOf(error)));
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
