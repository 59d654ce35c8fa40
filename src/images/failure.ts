/**
 * Classifies a failed pull. The error's code is `invalid` if the task is at fault, and `unavailable` otherwise.
 */
import type { EgressRecord } from '../egress/proxy/audit.ts';
import { CofferdamError } from '../primitives/errors.ts';

const MAX_REASON_LENGTH = 300;
const HTTP_STATUS =
  /(?:status(?: code)?(?: from registry)?|parsing HTTP|when fetching blob|StatusCode)[: ]+([45]\d\d)\b/i;
const THROTTLED = /too ?many ?requests/i;
const BAD_IMAGE = new RegExp(
  [
    'manifest unknown|name unknown|blob unknown|repository name not known|invalid repository name',
    'unauthorized|authentication required|denied:|access to the resource is denied|invalid username',
    'no image found in|unsupported|digest did not match|does not match|exceeded maximum allowed size',
    'json: cannot unmarshal|invalid checksum digest',
  ].join('|'),
  'i',
);

/**
 * The registry is down or unreachable. Only this error and a timeout count against the registry's circuit breaker.
 */
export class RegistryDown extends CofferdamError {
  constructor(reason: string) {
    super('unavailable', reason);
  }
}

export const badImageError = (reason: string) => new CofferdamError('invalid', reason);

export const isTaskError = (error: unknown) => error instanceof CofferdamError && error.code === 'invalid';

/**
 * Works out why skopeo, the tool that downloads images, failed. It has one exit code for every failure, so the
 * cause is read from its error output and from the egress proxy's audit records.
 */
export function explainSkopeoFailure(errorOutput: string, records: EgressRecord[]): CofferdamError {
  const deniedConnection = records.find(({ allowed, host }) => !allowed && host);
  if (deniedConnection) {
    // Only the rule's name is shown, because the rest would reveal the address that the host resolved to.
    const [rule] = deniedConnection.rule.split(':');
    const fix = rule === 'non-public' ? '; only the operator can open an internal registry' : '';
    return badImageError(
      `the egress policy refuses ${deniedConnection.host}:${deniedConnection.port} (egress rule ${rule})${fix}`,
    );
  }
  const reason = summarizeError(errorOutput);
  const status = Number(HTTP_STATUS.exec(errorOutput)?.[1]);
  if (status === 429 || status === 408 || THROTTLED.test(errorOutput))
    return new CofferdamError('unavailable', reason);
  if (status < 500 || (!status && BAD_IMAGE.test(errorOutput))) return badImageError(reason);
  if (/no space left|disk quota/.test(errorOutput)) return new CofferdamError('unavailable', reason);
  if (/x509|HTTP response to HTTPS/.test(errorOutput)) {
    return new RegistryDown(`${reason}; the operator can trust its certificate, or list it as insecure`);
  }
  const failedConnection = records.find(({ error, bytesOut }) => error && bytesOut === 0);
  return new RegistryDown(
    failedConnection
      ? `${failedConnection.host}:${failedConnection.port} cannot be reached (${failedConnection.error})`
      : reason,
  );
}

/**
 * Shortens the last line of a tool's error output and makes it printable, since a registry or a layer may have
 * chosen that text. A long line keeps its end, where the cause is.
 */
export function summarizeError(errorOutput: string): string {
  const last = errorOutput.trim().split('\n').at(-1) ?? '';
  const line = printable(/ msg="(.*)"\s*$/.exec(last)?.[1]?.replace(/\\+"/g, '"') ?? last)
    .replace(/^(Error parsing image name "[^"]*"|initializing source \S+): /, '')
    // Strip the login and the query from URLs, because a redirect's URL may hold a password or a signature.
    .replace(/(https?:\/\/)(?:[^\s/"]*@)?([^\s"?]*)[^\s"]*/g, '$1$2');
  return line.length > MAX_REASON_LENGTH ? `...${line.slice(-MAX_REASON_LENGTH)}` : line;
}

export const printable = (text: string) => text.replace(/[^ -~]+/g, ' ').trim();
