const DURATION_UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const BINARY_UNITS = { Ti: 2 ** 40, Gi: 2 ** 30, Mi: 2 ** 20, Ki: 2 ** 10 };

export const { Ki: KiB, Mi: MiB, Gi: GiB } = BINARY_UNITS;
export const { s: SECOND, m: MINUTE, h: HOUR, d: DAY } = DURATION_UNITS;

/** Parses `500ms`, `30s`, `1h30m` or a number of seconds into milliseconds. Anything else gives NaN. */
export function parseDuration(value: string | number): number {
  const text = String(value).trim();
  if (/^\d+(\.\d+)?$/.test(text)) return Math.round(Number(text) * SECOND);
  if (text.length > 40 || !/^(\d+(\.\d+)? ?(ms|[smhd]) ?)+$/.test(text)) return Number.NaN;
  let total = 0;
  for (const [, amount, unit] of text.matchAll(/([\d.]+) ?([a-z]+)/g)) {
    total += Number(amount) * DURATION_UNITS[unit as keyof typeof DURATION_UNITS];
  }
  return Math.round(total);
}

/** Parses `512Mi`, `1.5GB` or a number of bytes into bytes. Anything else gives NaN. */
export function parseSize(value: string | number): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(String(value).trim());
  if (!match) return Number.NaN;
  const [, amount, prefix, binary] = match;
  const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
}

/**
 * Parses a number of CPUs such as `2` or `0.5`, or in thousandths as Kubernetes writes them, such as `500m`.
 * Anything else gives NaN.
 */
export function parseCpus(value: string | number): number {
  if (typeof value === 'number') return value;
  const [, amount, milli] = /^(\d+(?:\.\d*)?|\.\d+)(m)?$/.exec(value.trim()) ?? [];
  return Number(amount) / (milli ? 1000 : 1);
}

/** Formats an amount in the largest unit that divides it exactly. `units` must list the largest unit first. */
function inLargestUnit(amount: number, units: Record<string, number>): string | undefined {
  for (const [unit, size] of Object.entries(units)) {
    if (amount >= size && amount % size === 0) return `${amount / size}${unit}`;
  }
  return undefined;
}

export const formatDuration = (ms: number) => inLargestUnit(ms, DURATION_UNITS) ?? `${ms}ms`;
export const formatSize = (bytes: number) => inLargestUnit(bytes, BINARY_UNITS) ?? `${bytes} bytes`;
