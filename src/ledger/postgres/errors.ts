import pg from 'pg';
import { codeOf, messageOf } from '../../primitives/errors.ts';
import { Collision, LedgerError, Outage } from '../database.ts';
import { isPlainTextRefused, tlsAdvice } from './tls-advice.ts';

/** Names that two transactions may both try to take. */
const CONTESTED = ['tasks_tenant_id_key', 'keys_hash_key'];
/** The connection, a limit, a shutdown, a timeout, or a server that has become a standby. */
const PASSING = /^(08|53|57|25P03|25006)/;
/** The password, the database's name, or a right. */
const MISCONFIGURED = /^(28|3D|42501)/;

/** The server, without the credentials that its URL holds. */
export function nameOf(url: string): string {
  return `Postgres at ${url.replace(/^[^/]*\/\/(.*@)?/, '').replace(/[?#].*/, '')}`;
}

/**
 * Puts a failure of the server or the connection into words. A fault in a statement passes through. Given the
 * `url` that was being connected to, it says which URL would get past a failure of TLS.
 */
export function explain(cause: unknown, server: string, url?: string): unknown {
  const code = codeOf(cause) ?? '';
  const reason = (messageOf(cause) || code).replace(/\.$/, '');
  const advice = (url && tlsAdvice(cause, url)) ?? 'Check DATABASE_URL.';
  const refusal = () =>
    new LedgerError('unavailable', `${server} cannot be used: ${reason}. ${advice}`, { cause });
  const outage = () => new Outage(`${server} does not answer: ${reason}.`, cause);

  if (isPlainTextRefused(cause)) return refusal();
  if (!(cause instanceof pg.DatabaseError))
    return /CERT|TLS|SIGNATURE/.test(code) || /SASL|not support SSL/.test(reason) ? refusal() : outage();
  if (code.startsWith('40') || (code === '23505' && CONTESTED.includes(cause.constraint ?? '')))
    return new Collision(cause);
  if (code === '53100') {
    const message = `The disk of ${server} is full, so this was not recorded. Free some space and try again.`;
    return new LedgerError('storage_full', message, { cause });
  }
  if (PASSING.test(code)) return outage();
  return MISCONFIGURED.test(code) ? refusal() : cause;
}
