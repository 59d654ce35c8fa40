import { type Issue, shorten } from './errors.ts';
import { MAX_NESTING, TOO_DEEP } from './input-limits.ts';

/** Finds the first part of a value that JSON would drop or change. A field that is `undefined` counts as absent. */
export function findNonJson(root: unknown): Issue | undefined {
  const ancestors: object[] = [];
  const refuse = (what: string): Issue => ({ path: [], message: `must be plain JSON, not ${what}` });

  function check(value: unknown, key: string | number): Issue | undefined {
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return undefined;
    // In a list, `undefined` would become null.
    if (value === undefined) return typeof key === 'number' ? refuse('undefined') : undefined;
    if (typeof value === 'number') return Number.isFinite(value) ? undefined : refuse(String(value));
    if (typeof value === 'bigint') return refuse('a BigInt; send it as a string');
    if (typeof value !== 'object') return refuse(`a ${typeof value}`);

    const isList = Array.isArray(value);
    if (!isList && !isPlainObject(value))
      return refuse(`an instance of ${shorten(String(value.constructor?.name || 'a class'), 80)}`);
    if (ancestors.includes(value)) return refuse('a circular reference');
    // One extra level is allowed, because the tasks may be in a list.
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

const isPlainObject = (value: object) => [Object.prototype, null].includes(Object.getPrototypeOf(value));
