import pg from 'pg';
import { codeOf, messageOf } from '../../primitives/errors.ts';
import { LedgerError, Outage, WriteConflict } from '../database.ts';
import { isPlainTextRefused, tlsAdvice } from './tls-advice.ts';

/** Two transactions may race to insert the same value under these unique constraints. The loser can try again. */
const CONTESTED_CONSTRAINTS = ['specs_by_id', 'keys_hash_key'];
/**
 * These codes mean a broken connection, an exhausted resource, a shutdown, a timeout, or a server that has become
 * a standby.
 */
const TRANSIENT_CODES = /^(08|53|57|25P03|25006)/;
/** These codes mean a wrong password, an unknown database, or a missing privilege. */
const MISCONFIGURED_CODES = /^(28|3D|42501)/;

/** Names the server, without the credentials that its URL holds. */
export function serverName(url: string): string {
  return `Postgres at ${url.replace(/^[^/]*\/\/(.*@)?/, '').replace(/[?#].*/, '')}`;
}

/**
 * Turns a failure of the server or the connection into a `LedgerError` with a readable message. An error in the
 * SQL itself is returned unchanged. If `url` is given and TLS failed, the message suggests a URL that would work.
 */
export function explainFailure(cause: unknown, server: string, url?: string): unknown {
  const code = codeOf(cause) ?? '';
  const reason = (messageOf(cause) || code).replace(/\.$/, '');
  const advice = (url && tlsAdvice(cause, url)) ?? 'Check DATABASE_URL.';
  const misconfigured = () =>
    new LedgerError('unavailable', `${server} cannot be used: ${reason}. ${advice}`, { cause });
  const outage = () => new Outage(`${server} does not answer: ${reason}.`, cause);

  if (isPlainTextRefused(cause)) return misconfigured();
  if (!(cause instanceof pg.DatabaseError))
    return /CERT|TLS|SIGNATURE/.test(code) || /SASL|not support SSL/.test(reason)
      ? misconfigured()
      : outage();
  if (code.startsWith('40') || (code === '23505' && CONTESTED_CONSTRAINTS.includes(cause.constraint ?? '')))
    return new WriteConflict(cause);
  if (code === '53100') {
    const message = `The disk of ${server} is full, so this was not recorded. Free some space and try again.`;
    return new LedgerError('storage_full', message, { cause });
  }
  if (TRANSIENT_CODES.test(code)) return outage();
  return MISCONFIGURED_CODES.test(code) ? misconfigured() : cause;
}
