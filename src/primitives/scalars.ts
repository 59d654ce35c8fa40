import * as z from 'zod';
import { quote } from './errors.ts';
import { formatDuration, formatSize, parseCpus, parseDuration, parseSize } from './units.ts';

/** Makes a factory of schemas that parse an amount with a unit, and refuse it unless it is from `min` to `max`. */
function quantity(description: string, parse: typeof parseSize, format: (amount: number) => string) {
  return (min: number, max: number) =>
    z
      .union([z.string(), z.number()], { error: `must be ${description}` })
      .describe(description)
      .transform((value, context) => {
        const amount = parse(value);
        if (amount >= min && amount <= max) return amount;
        const expected = Number.isNaN(amount) ? description : `between ${format(min)} and ${format(max)}`;
        context.addIssue(`must be ${expected}, not ${quote(value)}`);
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

const CPUS_DESCRIPTION = 'a number of CPUs such as 2, 0.5 or 500m';

/** Parses a number of CPUs as Kubernetes does, and validates the number with `range`. */
export const cpus = (range: z.ZodNumber) =>
  z
    .union([z.string(), z.number()], { error: `must be ${CPUS_DESCRIPTION}` })
    .describe(CPUS_DESCRIPTION)
    .transform((value, context) => {
      const amount = parseCpus(value);
      if (!Number.isNaN(amount)) return amount;
      context.addIssue(`must be ${CPUS_DESCRIPTION}, not ${quote(value)}`);
      return z.NEVER;
    })
    .pipe(range);

/** A time of day must name its zone, because the server's zone may differ from the user's. */
const ISO_INSTANT = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;
const INSTANT_DESCRIPTION = 'a time such as 2027-01-31 or 2027-01-31T09:00:00Z, or an age such as 24h';

/** Parses a time, or an age that counts back from now, into milliseconds since the epoch. */
export const instant = z
  .string()
  .describe(INSTANT_DESCRIPTION)
  .transform((text, context) => {
    const age = /[a-z]$/.test(text) ? parseDuration(text) : Number.NaN;
    const at = ISO_INSTANT.test(text) ? Date.parse(text) : Date.now() - age;
    if (Number.isSafeInteger(at)) return at;
    context.addIssue(`must be ${INSTANT_DESCRIPTION}, not ${quote(text)}`);
    return z.NEVER;
  });

/** Also accepts a number that is written as text, as it is in a URL, a flag or an environment variable. */
export const numeric = (schema: z.ZodNumber) =>
  z.preprocess<unknown, z.ZodNumber, number>(
    (value) => (typeof value === 'string' && /^-?\d+(\.\d+)?$/.test(value) ? Number(value) : value),
    schema,
  );

const BOOLEAN_SPELLINGS = new Map<unknown, boolean>([
  ['', true],
  ['1', true],
  ['true', true],
  ['0', false],
  ['false', false],
]);
export const flag = z.preprocess<unknown, z.ZodBoolean, boolean>(
  (value) => BOOLEAN_SPELLINGS.get(value) ?? value,
  z.boolean(),
);

/** Splits text into a list at its commas and spaces. Any other value is returned unchanged. */
export const split = (value: unknown) =>
  typeof value === 'string' ? value.split(/[\s,]+/).filter(Boolean) : value;
export const listOf = <Item extends z.ZodType>(item: Item) =>
  z.preprocess<unknown, z.ZodArray<Item>, z.input<Item>[]>(split, z.array(item));
