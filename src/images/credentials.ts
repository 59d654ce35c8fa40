/**
 * Reads the host's logins and certificates, with which a registry and skopeo, the tool that downloads images,
 * authenticate each other.
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CofferdamError, codeOf } from '../primitives/errors.ts';
import { namesIn, readText } from '../runtimes/shared/local/procfs.ts';
import { parseRegistry } from './reference.ts';

const CERTIFICATE_FOLDERS = ['/etc/docker/certs.d', '/etc/containers/certs.d'];

interface RegistryCredentials {
  /** The text of an auth.json. It leaves out credential helpers, which could not run in skopeo's box. */
  json: string;
  /** Blanks out the secrets, in case a registry echoes what it was sent. */
  redact(text: string): string;
}

/** Reads the registry logins in `authFile`. Each pull calls this again, so a rotated password needs no restart. */
export function readCredentials(authFile?: string): RegistryCredentials {
  const auths = authFile === undefined ? {} : readAuths(authFile);
  const secrets = Object.values(auths)
    .flatMap((entry) => [entry?.auth, passwordIn(entry?.auth), entry?.identitytoken])
    .filter((secret): secret is string => typeof secret === 'string' && secret !== '')
    .sort((a, b) => b.length - a.length);
  return {
    json: JSON.stringify({ auths }),
    redact: (text) => secrets.reduce((rest, secret) => rest.replaceAll(secret, '***'), text),
  };
}

/** Returns the value of an Authorization header, if the operator has a login for this registry. */
export function basicAuthFor(registry: string, authFile?: string): string | undefined {
  const hostOf = (key: string) => parseRegistry(key.replace(/^https?:\/\/|\/v[12]\/?$/g, ''));
  const entries = Object.entries(authFile === undefined ? {} : readAuths(authFile));
  const auth = entries.find(([key]) => hostOf(key) === registry)?.[1]?.auth;
  return typeof auth === 'string' ? `Basic ${auth}` : undefined;
}

/** Returns the registry's certificate authorities (*.crt) and client pairs (*.cert, *.key), by file name. */
export function certificatesFor(registry: string): Record<string, string> {
  const files: Record<string, string> = {};
  for (const folder of CERTIFICATE_FOLDERS.map((parent) => join(parent, registry))) {
    for (const name of namesIn(folder)) files[name] = readText(join(folder, name));
  }
  const bundle = process.env.SSL_CERT_FILE;
  return bundle ? { ...files, 'ssl-cert-file.crt': readText(bundle) } : files;
}

function readAuths(path: string): Record<string, { auth?: unknown; identitytoken?: unknown } | null> {
  try {
    return { ...JSON.parse(readFileSync(path, 'utf8')).auths };
  } catch (error) {
    // The parser's own message is left out, because it quotes the file, which holds secrets.
    const why = codeOf(error) ?? 'it is not a JSON object';
    throw new CofferdamError('unavailable', `the operator's registry credentials cannot be read (${why})`);
  }
}

function passwordIn(auth: unknown): string | undefined {
  return typeof auth === 'string'
    ? Buffer.from(auth, 'base64')
        .toString()
        .replace(/^[^:]*:/, '')
    : undefined;
}
