/**
 * Says which URL would get past a failure of TLS.
 *
 * The driver verifies the certificate in every `sslmode` that may use TLS, and libpq only in `verify-ca` and
 * `verify-full`. Operators rely on that check, so it is never dropped for them: the error offers the choice.
 */
import { codeOf, messageOf } from '../../primitives/errors.ts';
import { parameterOf, withoutPassword, withParameters } from './url.ts';

const UNKNOWN_AUTHORITY = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_SIGNATURE/;

/** Tells whether Postgres or PgBouncer has turned a connection away that TLS might have let in. */
export function isPlainTextRefused(cause: unknown): boolean {
  const message = messageOf(cause);
  // Postgres translates its messages, but not the name of the file.
  const isByRules = codeOf(cause) === '28000' && !/SSL encryption/.test(message);
  return (isByRules && /pg_hba\.conf|SSL|insecure/.test(message)) || /^SSL required/.test(message);
}

export function tlsAdvice(cause: unknown, url: string): string | undefined {
  const code = codeOf(cause) ?? '';
  const show = (changes: Record<string, string | undefined>) =>
    withoutPassword(withParameters(url, { ssl: undefined, uselibpqcompat: undefined, ...changes }));
  const authority = process.env.PGSSLROOTCERT || 'FILE';
  const verified =
    `To verify the server, set DATABASE_URL to ${show({ sslmode: 'verify-full', sslrootcert: authority })}` +
    (authority === 'FILE' ? " (FILE tokens its authority's certificate)." : ' (as PGSSLROOTCERT says).');
  const unverified = `To encrypt without verifying, as psql does with sslmode=require, use ${show({ sslmode: 'no-verify', sslrootcert: undefined })}`;

  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const anyName = show({ sslmode: 'verify-ca', uselibpqcompat: 'true' });
    const otherwise =
      (parameterOf(url, 'sslrootcert') ?? 'system') !== 'system'
        ? `To verify only its authority, as psql does with sslmode=verify-ca, use ${anyName}`
        : unverified;
    return `In DATABASE_URL, name the host as its certificate does. ${otherwise}`;
  }
  if (UNKNOWN_AUTHORITY.test(code) || isPlainTextRefused(cause)) return `${verified} ${unverified}`;
  if (/not support SSL/.test(messageOf(cause)))
    return `Turn on its TLS. To connect without encryption, set DATABASE_URL to ${show({ sslmode: 'disable', sslrootcert: undefined })}`;
  return undefined;
}
