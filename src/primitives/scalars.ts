import * as z from 'zod';
import { quote } from './errors.ts';
import { formatDuration, formatSize, parseCpus, parseDuration, parseSize } from './units.ts';

function quantity(kind: string, parse: typeof parseSize, format: (amount: number) => string) {
  return (least: number, most: number) =>
    z
      .union([z.string(), z.number()], { error: `must be ${kind}` })
      .describe(kind)
      .transform((value, context) => {
        const amount = parse(value);
        if (amount >= least && amount <= most) return amount;
        const wanted = Number.isNaN(amount) ? kind : `between ${format(least)} and ${format(most)}`;
        context.addIssue(`must be ${wanted}, not ${quote(value)}`);
        return z.NEVER;
      });
}

export const duration = quantity('a duration such as 500ms, 30s or 5m', parseDuration, formatDuration);
export const size = quantity('a size such as 512Mi or 2Gi', parseSize, formatSize);
export const delay = quantity(
  'a duration from now, such as 30s or 12h',
  parseDuration,
  (ms) => `${formatDuration(ms)} from now`,
);

const CPUS = 'a number of CPUs such as 2, 0.5 or 500m';

/** Reads a number of CPUs as Kubernetes does, and holds it to `range`. */
export const cpus = (range: z.ZodNumber) =>
  z
    .union([z.string(), z.number()], { error: `must be ${CPUS}` })
    .describe(CPUS)
    .transform((value, context) => {
      const amount = parseCpus(value);
      if (!Number.isNaN(amount)) return amount;
      context.addIssue(`must be ${CPUS}, not ${quote(value)}`);
      return z.NEVER;
    })
    .pipe(range);

/** A time of day must name its zone: the server's may not be its user's. */
const INSTANT = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;
const AN_INSTANT = 'a time such as 2027-01-31 or 2027-01-31T09:00:00Z, or an age such as 24h';

export const instant = z
  .string()
  .describe(AN_INSTANT)
  .transform((text, context) => {
    const age = /[a-z]$/.test(text) ? parseDuration(text) : Number.NaN;
    const at = INSTANT.test(text) ? Date.parse(text) : Date.now() - age;
    if (Number.isSafeInteger(at)) return at;
    context.addIssue(`must be ${AN_INSTANT}, not ${quote(text)}`);
    return z.NEVER;
  });

/** Values may come as text, from a URL, a flag or the environment. */
export const numeric = (schema: z.ZodNumber) =>
  z.preprocess<unknown, z.ZodNumber, number>(
    (value) => (typeof value === 'string' && /^-?\d+(\.\d+)?$/.test(value) ? Number(value) : value),
    schema,
  );

const TRUTH = new Map<unknown, boolean>([
  ['', true],
  ['1', true],
  ['true', true],
  ['0', false],
  ['false', false],
]);
export const flag = z.preprocess<unknown, z.ZodBoolean, boolean>(
  (value) => TRUTH.get(value) ?? value,
  z.boolean(),
);

/** As text, the items of a list have commas between them. */
export const split = (value: unknown) =>
  typeof value === 'string' ? value.split(/[\s,]+/).filter(Boolean) : value;
export const listOf = <Item extends z.ZodType>(item: Item) =>
  z.preprocess<unknown, z.ZodArray<Item>, z.input<Item>[]>(split, z.array(item));
