/** Payloads and metadata hold numbers as doubles. A number that would come back changed is refused. */
import type { Issue } from './errors.ts';

/**
 * A parser puts this in place of a number that a double cannot hold exactly. `validate` then refuses it as it does
 * any other bad field, so the refusal has a path and a line, and is audited.
 */
export const INEXACT_NUMBER = Symbol('a number that cannot be kept exactly');

export const INEXACT_NUMBER_MESSAGE =
  'is a number that cannot be kept exactly, as it has too many digits or is out of range; put it in quotes to send it as a string';

/**
 * Only payloads and metadata must be exact. Any other number is a count or an amount, where rounding in the 17th
 * digit does no harm.
 */
export function mustBeExact(path: Issue['path']): boolean {
  // Check the second key too, because the task may be an item of a list or the `task` of a schedule.
  return path.slice(0, 2).some((key) => key === 'payload' || key === 'metadata');
}

const DECIMAL = /^[+-]?(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;

/** Tells whether `value`, once it is written as JSON, is the same number as the `literal` that it was read from. */
export function isExact(literal: string, value = Number(literal)): boolean {
  if (!Number.isFinite(value)) return false;
  const written = String(value);
  if (written === literal) return true;
  // YAML also has hexadecimal and octal integers.
  if (!DECIMAL.test(literal)) return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return normalize(written) === normalize(literal);
}

/** Gives all spellings of one magnitude the same form: `1.50`, `15e-1` and `0.15e1` all become `15e1`. */
function normalize(decimal: string): string {
  const [, whole = '', fraction = '', exponent = '0'] = DECIMAL.exec(decimal) ?? [];
  const digits = whole + fraction;
  const start = digits.search(/[1-9]/);
  if (start < 0) return '0';
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return `${digits.slice(start, end)}e${whole.length - start + Number(exponent)}`;
}
