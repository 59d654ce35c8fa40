// Stores JSON with each repeated part written once, and each entry on a line of its own.
import { readFileSync, writeFileSync } from 'node:fs';

const MIN_SHARED_LENGTH = 60;

export function mapValues(value, change) {
  if (Array.isArray(value)) return value.map(change);
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, change(inner)]));
}

const isContainer = (value) => typeof value === 'object' && value !== null;

export function writePacked(path, entries) {
  const counts = new Map();
  function count(value) {
    if (!isContainer(value)) return;
    const text = JSON.stringify(value);
    counts.set(text, (counts.get(text) ?? 0) + 1);
    if (counts.get(text) === 1) Object.values(value).forEach(count);
  }
  count(entries);

  const names = new Map();
  const shared = {};
  function pack(value) {
    if (!isContainer(value)) return value;
    const text = JSON.stringify(value);
    if (counts.get(text) === 1 || text.length < MIN_SHARED_LENGTH) return mapValues(value, pack);
    if (!names.has(text)) {
      names.set(text, `§${names.size}`);
      shared[names.get(text)] = mapValues(value, pack);
    }
    return names.get(text);
  }
  const lines = Object.entries({ ...mapValues(entries, pack), ...shared }).map(
    ([name, value]) => `${JSON.stringify(name)}:${JSON.stringify(value)}`,
  );
  writeFileSync(path, `{\n${lines.join(',\n')}\n}\n`);
}

export function readPacked(path) {
  const stored = JSON.parse(readFileSync(path, 'utf8'));
  const isShared = (value) => typeof value === 'string' && /^§\d+$/.test(value);
  function unpack(value) {
    if (isShared(value)) return unpack(stored[value]);
    return isContainer(value) ? mapValues(value, unpack) : value;
  }
  return unpack(Object.fromEntries(Object.entries(stored).filter(([name]) => !isShared(name))));
}
