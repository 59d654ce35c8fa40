/** Serializes a value in the canonical form of RFC 8785, so that equal values have equal hashes. */
export function canonical(value: unknown): string {
  if (hasSortedKeys(value)) return JSON.stringify(value) ?? 'null';
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  const members = Object.entries(value as object)
    .filter(([, member]) => member !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${canonical(member)}`)}}`;
}

/**
 * Returns the text that is hashed for an audit event. Null fields are left out, so that a field which a later
 * release adds changes no old hash.
 */
export function canonicalEvent(event: object): string {
  const fields: Record<string, unknown> = { ...event };
  for (const key in fields) if (fields[key] === null) fields[key] = undefined;
  return canonical(fields);
}

/**
 * Tells whether all keys are already sorted, in which case the much faster `JSON.stringify` gives the canonical
 * form. To get this fast path, the objects that go into every audit event are built with sorted keys.
 */
function hasSortedKeys(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  if (Array.isArray(value)) return value.every(hasSortedKeys);
  let previousKey = '';
  for (const key in value) {
    if (key < previousKey || !hasSortedKeys(value[key as keyof object])) return false;
    previousKey = key;
  }
  return true;
}
