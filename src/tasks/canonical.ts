/** JSON in the one form that RFC 8785 gives it, so that equal values have equal hashes. */
export function canonical(value: unknown): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  return Array.isArray(value) ? `[${value.map(canonical)}]` : members(value, true);
}

/** What is hashed of an audit event. Without its nulls, a field that a later release adds changes no old hash. */
export const canonicalEvent = (event: object) => members(event, false);

function members(object: object, keepsNulls: boolean): string {
  let text = '';
  for (const key of Object.keys(object).sort()) {
    const value = (object as Record<string, unknown>)[key];
    if (value === undefined || (value === null && !keepsNulls)) continue;
    text += `${text && ','}${JSON.stringify(key)}:${canonical(value)}`;
  }
  return `{${text}}`;
}
