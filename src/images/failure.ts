/** Whose fault a failed pull is. A task's own is `invalid`; all others are `unavailable`. */
import type { EgressRecord } from '../egress/proxy/audit.ts';
import { CofferdamError } from '../primitives/errors.ts';

const MAX_REASON = 300;
const STATUS =
  /(?:status(?: code)?(?: from registry)?|parsing HTTP|when fetching blob|StatusCode)[: ]+([45]\d\d)\b/i;
const THROTTLED = /too ?many ?requests/i;
const REFUSED = new RegExp(
  [
    'manifest unknown|name unknown|blob unknown|repository name not known|invalid repository name',
    'unauthorized|authentication required|denied:|access to the resource is denied|invalid username',
    'no image found in|unsupported|digest did not match|does not match|exceeded maximum allowed size',
    'json: cannot unmarshal|invalid checksum digest',
  ].join('|'),
  'i',
);

/** The registry is down, or cannot be reached. Nothing else but a missed deadline counts against its breaker. */
export class RegistryDown extends CofferdamError {
  constructor(reason: string) {
    super('unavailable', reason);
  }
}

export const badImage = (reason: string) => new CofferdamError('invalid', reason);

export const isTasksFault = (error: unknown) => error instanceof CofferdamError && error.code === 'invalid';

/** Skopeo has one exit code for everything, so its words and the proxy's records must tell. */
export function explainSkopeo(complaint: string, records: EgressRecord[]): CofferdamError {
  const refusal = records.find(({ allowed, host }) => !allowed && host);
  if (refusal) {
    // The rest of the rule would tell what the name resolved to.
    const [rule] = refusal.rule.split(':');
    const fix = rule === 'non-public' ? '; only the operator can open an internal registry' : '';
    return badImage(`the egress policy refuses ${refusal.host}:${refusal.port} (egress rule ${rule})${fix}`);
  }
  const reason = inBrief(complaint);
  const status = Number(STATUS.exec(complaint)?.[1]);
  if (status === 429 || status === 408 || THROTTLED.test(complaint))
    return new CofferdamError('unavailable', reason);
  if (status < 500 || (!status && REFUSED.test(complaint))) return badImage(reason);
  if (/no space left|disk quota/.test(complaint)) return new CofferdamError('unavailable', reason);
  if (/x509|HTTP response to HTTPS/.test(complaint)) {
    return new RegistryDown(`${reason}; the operator can trust its certificate, or list it as insecure`);
  }
  const failed = records.find(({ error, bytesOut }) => error && bytesOut === 0);
  return new RegistryDown(
    failed ? `${failed.host}:${failed.port} cannot be reached (${failed.error})` : reason,
  );
}

/** A tool's last words, which a registry or a layer may have chosen, as one short line. The cause comes last. */
export function inBrief(complaint: string): string {
  const last = complaint.trim().split('\n').at(-1) ?? '';
  const line = printable(/ msg="(.*)"\s*$/.exec(last)?.[1]?.replace(/\\+"/g, '"') ?? last)
    .replace(/^(Error parsing image name "[^"]*"|initializing source \S+): /, '')
    // A redirect's URL may be signed, or hold a password.
    .replace(/(https?:\/\/)(?:[^\s/"]*@)?([^\s"?]*)[^\s"]*/g, '$1$2');
  return line.length > MAX_REASON ? `...${line.slice(-MAX_REASON)}` : line;
}

export const printable = (text: string) => text.replace(/[^ -~]+/g, ' ').trim();
