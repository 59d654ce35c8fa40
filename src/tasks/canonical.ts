/** JSON in the one form that RFC 8785 gives it, so that equal values have equal hashes. */
export function canonical(value: unknown): string {
  if (typeof value === 'string') return quoted(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  return Array.isArray(value) ? `[${value.map(canonical)}]` : members(value, true);
}

/** What is hashed of an audit event. Without its nulls, a field that a later release adds changes no old hash. */
export const canonicalEvent = (event: object) => members(event, false);

function members(object: object, keepsNulls: boolean): string {
  let text = '';
  for (const key of sorted(Object.keys(object).filter((key) => isKept(Reflect.get(object, key), keepsNulls))))
    text += `${text && ','}${quoted(key)}:${canonical(Reflect.get(object, key))}`;
  return `{${text}}`;
}

const isKept = (value: unknown, keepsNulls: boolean) => value !== undefined && (keepsNulls || value !== null);

/** Most keys and texts need no escape, and this is the hot path of every audit event. */
const PLAIN = /^[ !#-[\]-~]*$/;
const quoted = (text: string) => (PLAIN.test(text) ? `"${text}"` : JSON.stringify(text));

function sorted(keys: string[]): string[] {
  return keys.every((key, index) => index === 0 || (keys[index - 1] as string) < key) ? keys : keys.sort();
}
