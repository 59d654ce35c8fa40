/**
 * Suggests a DATABASE_URL that would work after a TLS failure.
 *
 * The `pg` driver verifies the certificate in every `sslmode` that may use TLS, whereas libpq, which psql uses,
 * does so only in `verify-ca` and `verify-full`. Operators rely on that check, so Cofferdam never turns it off by
 * itself. The error message shows how to.
 */
import { codeOf, messageOf } from '../../primitives/errors.ts';
import { parameterOf, withoutPassword, withParameters } from './url.ts';

const UNKNOWN_AUTHORITY = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_SIGNATURE/;

/**
 * Tells whether Postgres or PgBouncer has refused an unencrypted connection that it might have accepted with TLS.
 */
export function isPlainTextRefused(cause: unknown): boolean {
  const message = messageOf(cause);
  // Look for `pg_hba.conf`, because Postgres translates its messages but not the name of that file.
  const isRefusedByAccessRules = codeOf(cause) === '28000' && !/SSL encryption/.test(message);
  return (
    (isRefusedByAccessRules && /pg_hba\.conf|SSL|insecure/.test(message)) || /^SSL required/.test(message)
  );
}

export function tlsAdvice(cause: unknown, url: string): string | undefined {
  const code = codeOf(cause) ?? '';
  const urlWith = (changes: Record<string, string | undefined>) =>
    withoutPassword(withParameters(url, { ssl: undefined, uselibpqcompat: undefined, ...changes }));
  const authority = process.env.PGSSLROOTCERT || 'FILE';
  const verifiedAdvice =
    `To verify the server, set DATABASE_URL to ${urlWith({ sslmode: 'verify-full', sslrootcert: authority })}` +
    (authority === 'FILE' ? " (FILE holds its authority's certificate)." : ' (as PGSSLROOTCERT says).');
  const unverifiedAdvice = `To encrypt without verifying, as psql does with sslmode=require, use ${urlWith({ sslmode: 'no-verify', sslrootcert: undefined })}`;

  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const urlWithoutHostCheck = urlWith({ sslmode: 'verify-ca', uselibpqcompat: 'true' });
    const otherwise =
      (parameterOf(url, 'sslrootcert') ?? 'system') !== 'system'
        ? `To verify only its authority, as psql does with sslmode=verify-ca, use ${urlWithoutHostCheck}`
        : unverifiedAdvice;
    return `In DATABASE_URL, name the host as its certificate does. ${otherwise}`;
  }
  if (UNKNOWN_AUTHORITY.test(code) || isPlainTextRefused(cause))
    return `${verifiedAdvice} ${unverifiedAdvice}`;
  if (/not support SSL/.test(messageOf(cause)))
    return `Turn on its TLS. To connect without encryption, set DATABASE_URL to ${urlWith({ sslmode: 'disable', sslrootcert: undefined })}`;
  return undefined;
}
