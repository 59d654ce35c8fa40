/**
 * Parsed JSON can take twenty times the memory of its text, so a large body is measured before it is parsed.
 * The scan does not check syntax: that is left to the parser.
 */
import { CofferdamError } from './errors.ts';
import { MAX_BATCH, MAX_NESTING, MAX_VALUES, TOO_DEEP } from './input-limits.ts';

/** A body may have this many containers (objects and lists), or one for every 16 characters if that is more. */
const MAX_CONTAINERS = 1_000_000;
const CHARACTERS_PER_CONTAINER = 16;

/** A shorter text is not measured. It is cheap to parse, and schema validation can then name the field at fault. */
const MIN_MEASURED_LENGTH = 2 * MAX_VALUES;

export function checkBodySize(text: string, source: string): void {
  if (text.length < MIN_MEASURED_LENGTH) return;
  const maxContainers = Math.max(MAX_CONTAINERS, Math.floor(text.length / CHARACTERS_PER_CONTAINER));
  const tooLarge = (problem: string) => new CofferdamError('too_large', `${source} ${problem}`);
  // In a batch, the limits apply to each task separately.
  const taskDepth = /^\s*\[/.test(text) ? 1 : 0;
  let depth = 0;
  let containers = 0;
  let tasks = 1;
  // Count commas in place of values. They never outnumber the values, so no valid input is refused.
  let commasInTask = 0;

  for (let at = 0; at < text.length; at++) {
    switch (text[at]) {
      case '"':
        at = endOfString(text, at);
        break;
      case '{':
      case '[':
        if (++depth > taskDepth + MAX_NESTING) throw new CofferdamError('invalid', `${source} ${TOO_DEEP}.`);
        if (++containers > maxContainers)
          throw tooLarge(`has over ${maxContainers} objects and lists. Send less at once.`);
        break;
      case '}':
      case ']':
        depth--;
        break;
      case ',':
        if (depth === taskDepth) {
          commasInTask = 0;
          if (++tasks > MAX_BATCH) throw tooLarge(`is too long a list. A batch may hold ${MAX_BATCH} tasks.`);
        } else if (++commasInTask > MAX_VALUES) {
          throw new CofferdamError(
            'invalid',
            `${source} has over ${MAX_VALUES} values in one task or request.`,
          );
        }
    }
  }
}

/**
 * Returns the index of the quote that closes the string at `start`. A quote after an odd number of backslashes is
 * escaped.
 */
function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}
