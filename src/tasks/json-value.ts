import { type Issue, shorten } from './errors.ts';
import { MAX_NESTING, TOO_DEEP } from './input-limits.ts';

interface Options {
  /**
   * Set this if the value goes through `JSON.stringify` before anything else reads it. A value with `toJSON`, such
   * as a Date, then stands for what that returns, and an instance of a class for its own fields. Default: false.
   */
  willStringify?: boolean;
}

/** Finds the first part of a value that JSON would drop or change. A field that is `undefined` counts as absent. */
export function findNonJson(root: unknown, { willStringify = false }: Options = {}): Issue | undefined {
  const ancestors: object[] = [];
  const refuse = (what: string): Issue => ({ path: [], message: `must be plain JSON, not ${what}` });

  function check(given: unknown, key: string | number): Issue | undefined {
    if (given instanceof Date && Number.isNaN(given.getTime())) return refuse('an invalid Date');
    const value = willStringify ? convert(given, String(key)) : given;
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return undefined;
    // In a list, `undefined` would become null.
    if (value === undefined) return typeof key === 'number' ? refuse('undefined') : undefined;
    if (typeof value === 'number') return Number.isFinite(value) ? undefined : refuse(String(value));
    if (typeof value === 'bigint') return refuse('a BigInt; send it as a string');
    if (typeof value !== 'object') return refuse(`a ${typeof value}`);

    const isList = Array.isArray(value);
    if (!isList && !(willStringify ? hasOnlyFields(value) : isPlainObject(value)))
      return refuse(`an instance of ${shorten(String(value.constructor?.name || 'a class'), 80)}`);
    if (ancestors.includes(value)) return refuse('a circular reference');
    // A list of tasks adds one level to the deepest that a task may be.
    if (ancestors.length > MAX_NESTING) return { path: [], message: TOO_DEEP };

    ancestors.push(value);
    for (const name of isList ? value.keys() : Object.keys(value)) {
      const issue = check(Reflect.get(value, name), name);
      if (issue) return { ...issue, path: [name, ...issue.path] };
    }
    ancestors.pop();
    return undefined;
  }
  return check(root, '');
}

/** Takes the steps that `JSON.stringify` takes before it looks at a value. */
function convert(value: unknown, key: string): unknown {
  if (typeof value !== 'object' && typeof value !== 'bigint') return value;
  const { toJSON } = Object(value);
  if (typeof toJSON === 'function') return toJSON.call(value, key);
  const isBoxed = value instanceof String || value instanceof Number || value instanceof Boolean;
  return isBoxed ? value.valueOf() : value;
}

const isPlainObject = (value: object) => [Object.prototype, null].includes(Object.getPrototypeOf(value));

/** A Map, a Set, an Error and the other built-in kinds hold their contents where `JSON.stringify` does not look. */
const hasOnlyFields = (value: object) =>
  isPlainObject(value) || Object.prototype.toString.call(value) === '[object Object]';
