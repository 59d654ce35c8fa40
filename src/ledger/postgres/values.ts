/**
 * Postgres cannot store NUL in text. So NUL, and the character U+0001 that escapes it, are each stored as two
 * characters.
 */
// biome-ignore-all lint/suspicious/noControlCharactersInRegex: this file escapes control characters
import pg from 'pg';
import type { SqlValue } from '../database.ts';

const needsEncoding = (text: string) => text.includes('\0') || text.includes('\x01') || !text.isWellFormed();

export function encode(value: SqlValue): SqlValue {
  // The driver would quote and escape each number of a list, which is slow.
  if (Array.isArray(value))
    return typeof value[0] === 'number' ? `{${value}}` : (value.map(encode) as SqlValue);
  if (typeof value !== 'string' || !needsEncoding(value)) return value;
  return value.replace(/[\0\x01]/g, (character) => `\x01${character.charCodeAt(0)}`).toWellFormed();
}

const decode = (text: string) =>
  text.includes('\x01') ? text.replace(/\x01([01])/g, (_, code) => String.fromCharCode(code)) : text;

const { TEXT, INT8, NUMERIC } = pg.types.builtins;
const PARSERS = new Map<number, (text: string) => unknown>([
  [TEXT, decode],
  [INT8, Number],
  [NUMERIC, Number],
]);

/**
 * These parsers are passed to our own connections, and not set globally, because a handler in this process may use
 * `pg` too.
 */
export const types: pg.CustomTypesConfig = {
  getTypeParser: (type, format) => PARSERS.get(type) ?? pg.types.getTypeParser(type, format),
};
