import type { Result, SpecSnapshot, Task } from '../src/api/task.ts';

/** This is shown for a value that was not measured, or for something that has not happened. */
export const NONE = '–';

type Measurement = number | null | undefined;

const ifKnown = (format: (figure: number) => string) => (figure: Measurement) =>
  typeof figure === 'number' ? format(figure) : NONE;

const integerFormat = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const threeDigitFormat = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const dollarFormat = new Intl.NumberFormat('en', { style: 'currency', currency: 'USD' });

export const number = ifKnown((figure) => (figure < 100 ? threeDigitFormat : integerFormat).format(figure));
export const percent = ifKnown((share) => `${number(Math.round(share * 1000) / 10)}%`);
export const dollars = ifKnown((usd) =>
  usd > 0 && usd < 0.1 ? `$${threeDigitFormat.format(usd)}` : dollarFormat.format(usd),
);
export const plural = (count: number, noun: string) => `${number(count)} ${noun}${count === 1 ? '' : 's'}`;

function inUnits(units: [name: string, size: number][]) {
  return ifKnown((figure) => {
    const [name, size] = units.findLast(([, size], index) => index === 0 || figure >= size) ?? ['', 1];
    return `${number(figure / size)} ${name}`;
  });
}

export const bytes = inUnits(['B', 'KiB', 'MiB', 'GiB', 'TiB'].map((name, power) => [name, 1024 ** power]));
const TIME_UNITS = Object.entries({ ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 });
export const duration = inUnits(TIME_UNITS);

/** Formats a time relative to now, such as "5 min ago" or "in 2 h". */
export function fromNow(time: string): string {
  const ms = Date.parse(time) - Date.now();
  const [name, size] = TIME_UNITS.findLast(([, size]) => Math.abs(ms) >= size) ?? ['ms', 1];
  if (name === 'ms') return 'just now';
  const amount = `${Math.floor(Math.abs(ms) / size)} ${name}`;
  return ms < 0 ? `${amount} ago` : `in ${amount}`;
}

/** Formats a time in the browser's time zone, as 2027-01-31 09:00:00. */
export function localTime(time: string | number): string {
  const date = new Date(time);
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 19).replace('T', ' ');
}

/** Shows control characters as escapes, so that a user's text cannot hide part of itself or reverse nearby text. */
export const escapeControls = (text: string) =>
  text.replace(
    /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

export const shorten = (text: string, maxLength: number) =>
  text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;

export const commandOf = ({ cmd = '' }: SpecSnapshot) =>
  typeof cmd === 'string'
    ? cmd
    : cmd.map((word) => (/^[\w./:=@+-]+$/.test(word) ? word : JSON.stringify(word))).join(' ');

const REASON_LABELS: Partial<Record<string, string>> = {
  oom: 'out of memory',
  limit: 'over a limit',
  timeout: 'timed out',
  lost: 'worker lost',
  lease_expired: 'lease expired',
};

export function outcomeOf({
  reason,
  exitCode,
  signal,
}: Pick<Result, 'reason' | 'exitCode' | 'signal'>): string {
  if (reason === 'exited') return signal ? `killed by ${signal}` : `exit ${exitCode}`;
  return REASON_LABELS[reason] ?? reason;
}

/** How long a task's last attempt ran, or has been running. */
export function runTimeOf({ state, startedAt, endedAt }: Task): string {
  if (!startedAt || state === 'queued') return NONE;
  return duration(Math.max(0, (endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt)));
}

export const egressOf = ({ egress }: SpecSnapshot) =>
  typeof egress === 'object' ? `only ${escapeControls(egress.allow.join(', '))}` : egress;
