/** JSON in the one form that RFC 8785 gives it, so that equal values have equal hashes. */
export function canonical(value: unknown): string {
  if (isInOrder(value)) return JSON.stringify(value) ?? 'null';
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  const members = Object.entries(value as object)
    .filter(([, member]) => member !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${canonical(member)}`)}}`;
}

/** What is hashed of an audit event. Without its nulls, a field that a later release adds changes no old hash. */
export function canonicalEvent(event: object): string {
  const fields: Record<string, unknown> = { ...event };
  for (const key in fields) if (fields[key] === null) fields[key] = undefined;
  return canonical(fields);
}

/** Such a value needs only `JSON.stringify`, which is why what goes into every audit event is built in order. */
function isInOrder(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  if (Array.isArray(value)) return value.every(isInOrder);
  let last = '';
  for (const key in value) {
    if (key < last || !isInOrder(value[key as keyof object])) return false;
    last = key;
  }
  return true;
}
