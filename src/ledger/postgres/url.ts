/**
 * Reads the parts of a Postgres URL that libpq, the library behind psql, understands and the `pg` driver does not.
 */

export interface PostgresTarget {
  /** The URL of one host, as the driver takes it. */
  url: string;
  /** Whether neither the URL nor `PGSSLMODE` says if TLS is to be used. */
  isTlsUndecided: boolean;
}

const PARTS = /^(?<scheme>[^/]*\/\/)(?<user>[^/?#]*@)?(?<hosts>[^/?#]*)(?<path>[^?#]*)(?<query>[^#]*)/;
const TLS_PARAMETERS = ['ssl', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'sslnegotiation'];

function parse(url: string) {
  const { scheme = '', user = '', hosts = '', path = '', query } = PARTS.exec(url)?.groups ?? {};
  return { scheme, user, hosts, path, parameters: new URLSearchParams(query) };
}

function format({ scheme, user, hosts, path, parameters }: ReturnType<typeof parse>): string {
  const query = `${parameters}`.replaceAll('%2F', '/');
  return `${scheme}${user}${hosts}${path}${query && `?${query}`}`;
}

export const parameterOf = (url: string, name: string) => parse(url).parameters.get(name) ?? undefined;

/** Sets some parameters of a URL, and removes those whose value is undefined. */
export function withParameters(url: string, changes: Record<string, string | undefined>): string {
  const parts = parse(url);
  for (const [name, value] of Object.entries(changes)) {
    if (value === undefined) parts.parameters.delete(name);
    else parts.parameters.set(name, value);
  }
  return format(parts);
}

/** Puts the word PASSWORD in the place of each password, so that the URL can be shown. */
export function withoutPassword(url: string): string {
  const parts = parse(url);
  for (const name of ['password', 'sslpassword'])
    if (parts.parameters.has(name)) parts.parameters.set(name, 'PASSWORD');
  return format({ ...parts, user: parts.user.replace(/:.*@/, ':PASSWORD@') });
}

/** Gives a target for each host, whether the URL lists them as `a:1,b:2` or as `?host=a,b&port=1,2`. */
export function targetsOf(given: string): PostgresTarget[] {
  // To libpq, `sslrootcert=system` names no file, and means the system's certificate authorities. Remove it, so
  // that Node.js verifies with the authorities that it trusts by default.
  const url =
    parameterOf(given, 'sslrootcert') === 'system'
      ? withParameters(given, { sslrootcert: undefined, sslmode: 'verify-full' })
      : given;
  const parts = parse(url);
  const isTlsUndecided =
    !TLS_PARAMETERS.some((name) => parts.parameters.get(name)) &&
    (process.env.PGSSLMODE || 'allow') === 'allow';
  return urlsOfHosts(url).map((one) => ({ url: one, isTlsUndecided }));
}

function urlsOfHosts(url: string): string[] {
  const parts = parse(url);
  const listed = parts.parameters.get('host')?.split(',') ?? [];
  if (listed.length > 1) {
    const ports = parts.parameters.get('port')?.split(',') ?? [];
    return listed.map((host, index) =>
      withParameters(url, { host, port: ports[ports.length > 1 ? index : 0] }),
    );
  }
  const hosts = parts.hosts.split(',');
  return hosts.length > 1 ? hosts.map((host) => format({ ...parts, hosts: host })) : [url];
}
