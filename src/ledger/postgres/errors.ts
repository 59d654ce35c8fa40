import pg from 'pg';
import { codeOf, messageOf } from '../../primitives/errors.ts';
import { LedgerError, Outage, WriteConflict } from '../database.ts';
import { isPlainTextRefused, tlsAdvice } from './tls-advice.ts';

/** Two transactions may both try to take one value of these constraints. The loser can try again. */
const CONTESTED_CONSTRAINTS = ['tasks_tenant_id_key', 'keys_hash_key'];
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
 * Puts a failure of the server or the connection into words. A fault in a statement passes through. Given the
 * `url` that was being connected to, it says which URL would get past a failure of TLS.
 */
export function explainFailure(cause: unknown, server: string, url?: string): unknown {
  const code = codeOf(cause) ?? '';
  const reason = (messageOf(cause) || code).replace(/\.$/, '');
  const advice = (url && tlsAdvice(cause, url)) ?? 'Check DATABASE_URL.';
  const refusal = () =>
    new LedgerError('unavailable', `${server} cannot be used: ${reason}. ${advice}`, { cause });
  const outage = () => new Outage(`${server} does not answer: ${reason}.`, cause);

  if (isPlainTextRefused(cause)) return refusal();
  if (!(cause instanceof pg.DatabaseError))
    return /CERT|TLS|SIGNATURE/.test(code) || /SASL|not support SSL/.test(reason) ? refusal() : outage();
  if (code.startsWith('40') || (code === '23505' && CONTESTED_CONSTRAINTS.includes(cause.constraint ?? '')))
    return new WriteConflict(cause);
  if (code === '53100') {
    const message = `The disk of ${server} is full, so this was not recorded. Free some space and try again.`;
    return new LedgerError('storage_full', message, { cause });
  }
  if (TRANSIENT_CODES.test(code)) return outage();
  return MISCONFIGURED_CODES.test(code) ? refusal() : cause;
}
