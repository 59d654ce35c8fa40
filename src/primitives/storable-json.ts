import { types } from 'node:util';
import { type Issue, invalid } from './errors.ts';
import { formatSize } from './units.ts';

/** The depth is limited, because the code that reads the value later is recursive and must not run out of stack. */
const MAX_DEPTH = 1000;
/** An error names only the start of a longer path. */
const MAX_PATH_KEYS = 16;

/**
 * Serializes a value as `JSON.stringify` does, but refuses a value that it would silently change, such as NaN, or
 * write as `{}`, such as a Map.
 *
 * `toJSON` is honoured, a class instance gives its own fields, fields that are undefined or methods are left out,
 * and undefined in an array becomes null. The work stops as soon as the text passes `maxBytes`.
 *
 * @param at The path of the value itself, with which the path in an error starts.
 * @throws An `invalid` CofferdamError that says what was found and where, or whatever a getter or `toJSON` throws.
 */
export function toStorableJson(
  root: unknown,
  at: Issue['path'] = [],
  maxBytes = Infinity,
): string | undefined {
  const path = [...at];
  const ancestors = new Set<object>();
  let bytes = 0;

  const refusal = (message: string) => invalid([{ path: path.slice(0, MAX_PATH_KEYS), message }]);
  const tooLarge = () => invalid([{ path: at, message: `is over ${formatSize(maxBytes)} as JSON` }]);

  function countBytes(text: string): string {
    bytes += Buffer.byteLength(text);
    if (bytes > maxBytes) throw tooLarge();
    return text;
  }

  function writeString(text: string): string {
    if (text.length > maxBytes) throw tooLarge();
    return countBytes(JSON.stringify(text));
  }

  function writeArray(array: unknown[]): string {
    let text = countBytes('[');
    for (let index = 0; index < array.length; index++) {
      path.push(index);
      text += countBytes(index > 0 ? ',' : '') + (write(array[index], `${index}`) ?? countBytes('null'));
      path.pop();
    }
    return text + countBytes(']');
  }

  function writeFields(object: object): string {
    const fields: string[] = [];
    for (const [key, field] of Object.entries(object)) {
      if (typeof field === 'function') continue;
      path.push(key);
      const text = write(field, key);
      if (text !== undefined) fields.push(writeString(key) + countBytes(':') + text);
      path.pop();
    }
    return (
      countBytes('{') +
      fields.reduce((all, field) => (all ? all + countBytes(',') : '') + field, '') +
      countBytes('}')
    );
  }

  function write(given: unknown, key: string): string | undefined {
    const value = applyToJson(given, key);
    if (value === undefined) return undefined;
    const problem = problemWith(value);
    if (problem) throw refusal(`is ${problem}`);
    if (typeof value === 'string') return writeString(value);
    if (typeof value !== 'object' || value === null) return countBytes(String(value));

    if (ancestors.has(value)) throw refusal('is a cycle, as it refers to an object that contains it');
    if (ancestors.size === MAX_DEPTH) throw refusal(`is nested more than ${MAX_DEPTH} levels deep`);
    ancestors.add(value);
    const text = Array.isArray(value) ? writeArray(value) : writeFields(value);
    ancestors.delete(value);
    return text;
  }

  return write(root, '');
}

const isBinary = (value: unknown) => ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value);

/** Applies `toJSON`. Binary data and an invalid Date are left as they are, so that `problemWith` refuses them. */
function applyToJson(value: unknown, key: string): unknown {
  if (value === null || (typeof value !== 'object' && typeof value !== 'bigint')) return value;
  if (isBinary(value) || (types.isDate(value) && Number.isNaN(value.getTime()))) return value;
  const { toJSON } = Object(value);
  const result: unknown = typeof toJSON === 'function' ? toJSON.call(value, key) : value;
  return types.isBoxedPrimitive(result) ? Object(result).valueOf() : result;
}

function problemWith(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : `${value}; use null or a string`;
  if (typeof value === 'bigint') return 'a BigInt; convert it to a string';
  if (typeof value === 'function' || typeof value === 'symbol') return `a ${typeof value}`;
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return undefined;
  if (isBinary(value)) return 'binary data; encode it, for example as base64';
  if (types.isMap(value)) return 'a Map; convert it with Object.fromEntries';
  if (types.isSet(value)) return 'a Set; convert it to an array';
  if (types.isDate(value)) return 'an invalid Date';
  if (types.isPromise(value)) return 'a Promise; await it';
  if (types.isNativeError(value)) return 'an Error; throw it, or use its message';
  // Other built-in objects, such as a RegExp or Headers, keep their content where JSON cannot see it.
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return tag !== 'Object' && Object.keys(value).length === 0 ? `an object of the class ${tag}` : undefined;
}
