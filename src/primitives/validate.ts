import { closest, distance } from 'fastest-levenshtein';
import type * as z from 'zod';
import type { IssuePath } from './errors.ts';
import { type Issue, invalid, MAX_ISSUES, quote } from './errors.ts';
import { INEXACT_NUMBER, INEXACT_NUMBER_MESSAGE } from './exact-numbers.ts';
import { MAX_NESTING, MAX_VALUES, TOO_DEEP } from './input-limits.ts';

/** No field or task type has a longer name, so `suggest` looks for no match for a longer one. */
const MAX_NAME_LENGTH = 64;

/**
 * zod compiles each schema at its first use. A process that runs one command never earns that time back, so
 * compiling starts only after this many parses.
 */
const PARSES_BEFORE_COMPILING = 20;
let parseCount = 0;
/** zod copies these options at each parse and sets `async`, which is several times faster if the field is there. */
const INTERPRETED = { error: messageFor, jitless: true, async: false };
const COMPILED = { ...INTERPRETED, jitless: false };

/** Parses hostile input, or throws an error that names each bad field. No message repeats a text value. */
export function validate<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  checkShape(input, [], { values: 0 });
  const result = schema.safeParse(input, ++parseCount <= PARSES_BEFORE_COMPILING ? INTERPRETED : COMPILED);
  if (result.success) return result.data;
  throw invalid(result.error.issues.flatMap((issue) => flattenIssue(issue, [])));
}

/**
 * Bounds the depth and the size of the input before zod recurses into it. It also refuses the key `__proto__` and
 * inexact numbers, which would otherwise be lost with no error.
 */
function checkShape(value: unknown, path: IssuePath, seen: { values: number }): void {
  if (value === INEXACT_NUMBER) throw invalid([{ path, message: INEXACT_NUMBER_MESSAGE }]);
  if (typeof value !== 'object' || value === null) return;
  if (path.length >= MAX_NESTING) {
    throw invalid([{ path: path.slice(0, 2), message: TOO_DEEP }]);
  }
  seen.values += (Array.isArray(value) ? value : Object.keys(value)).length;
  if (seen.values > MAX_VALUES)
    throw invalid([{ path: path.slice(0, 1), message: `has over ${MAX_VALUES} values` }]);
  for (const [key, inner] of Object.entries(value)) {
    path.push(Array.isArray(value) ? Number(key) : key);
    if (key === '__proto__') throw invalid([{ path, message: 'is not allowed as a name' }]);
    checkShape(inner, path, seen);
    path.pop();
  }
}

/** Returns a hint for an unknown name: the known name that was probably meant, or else all known names. */
export function suggest(name: string, known: string[]): string {
  if (name.length > MAX_NAME_LENGTH) return `no name has over ${MAX_NAME_LENGTH} characters`;
  const typed = name.toLowerCase();
  // Swapped letters are the commonest typo, but count as two edits, so anagrams are looked for first.
  const sortedLetters = (word: string) => [...word.toLowerCase()].sort().join('');
  const meant = known.find(
    (word) => word === SYNONYMS.get(typed) || sortedLetters(word) === sortedLetters(typed),
  );
  if (meant) return `did you mean "${meant}"?`;
  const nearest = closest(typed, known);
  const isNear = nearest && distance(typed, nearest) <= Math.max(2, typed.length / 2);
  return isNear ? `did you mean "${nearest}"?` : `the known ones are ${known.join(', ')}`;
}

const SYNONYMS = new Map([
  ['command', 'cmd'],
  ['args', 'cmd'],
  ['environment', 'env'],
  ['network', 'egress'],
  ['limits', 'resources'],
  ['memory', 'resources'],
]);

const TYPE_NAMES: Record<string, string> = { int: 'a whole number', array: 'a list', record: 'an object' };
const describeType = (name: string) => TYPE_NAMES[name] ?? `${/^[aeiou]/.test(name) ? 'an' : 'a'} ${name}`;

function describeValue(value: unknown): string {
  if (value === null || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (Array.isArray(value)) return describeType('array');
  const builtIn = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return typeof value === 'object' && builtIn !== 'Object'
    ? `an instance of ${builtIn}`
    : describeType(typeof value);
}

const LENGTH_UNITS = new Map<unknown, string>([
  ['string', ' characters'],
  ['array', ' items'],
]);

/**
 * Returns the message for one of zod's issues. For unknown keys it gives one line for each key, which
 * `flattenIssue` splits again.
 */
function messageFor(issue: z.core.$ZodRawIssue): string | undefined {
  const { input } = issue;
  const unit = LENGTH_UNITS.get(issue.origin) ?? '';
  const verb = unit ? 'have' : 'be';
  switch (issue.code) {
    case 'invalid_type':
      return input === undefined
        ? 'is required'
        : `must be ${describeType(issue.expected)}, not ${describeValue(input)}`;
    case 'invalid_value':
      return `must be one of ${issue.values.join(', ')}, not ${quote(input)}`;
    case 'too_small':
      if (unit && issue.minimum === 1) return 'must not be empty';
      return `must ${verb} at least ${issue.minimum}${unit}`;
    case 'too_big':
      return `must ${verb} at most ${issue.maximum}${unit}`;
    case 'unrecognized_keys': {
      const known = Object.keys((issue.inst as z.ZodObject).shape);
      const hints = issue.keys.slice(0, MAX_ISSUES).map((key) => suggest(key, known));
      return hints.map((hint) => `is not a known field; ${hint}`).join('\n');
    }
    default:
      return undefined;
  }
}

function flattenIssue(issue: z.core.$ZodIssue, parent: IssuePath): Issue[] {
  const path = [...parent, ...(issue.path as IssuePath)];
  if (issue.code === 'unrecognized_keys') {
    return issue.message.split('\n').map((message, i) => ({ path: [...path, issue.keys[i] ?? ''], message }));
  }
  if (issue.code === 'invalid_key') return issue.issues.flatMap((inner) => flattenIssue(inner, path));
  if (issue.code === 'invalid_union') {
    // The user meant the alternative whose outer shape fits, so only that alternative's issues are reported.
    const meant = issue.errors.find(([first]) => first?.path.length || first?.code === 'unrecognized_keys');
    if (meant) return meant.flatMap((inner) => flattenIssue(inner, path));
  }
  return [{ path, message: issue.message }];
}
