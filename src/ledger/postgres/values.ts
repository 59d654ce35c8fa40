/**
 * Postgres cannot store NUL in text. So NUL, and the character U+0001 that escapes it, are each stored as two
 * characters.
 */
// biome-ignore-all lint/suspicious/noControlCharactersInRegex: this file escapes control characters
import pg from 'pg';
import type { SqlValue } from '../database.ts';

const NEEDS_ENCODING = /[\0\x01\ud800-\udfff]/;

export function encode(value: SqlValue): SqlValue {
  if (Array.isArray(value)) return value.map(encode) as SqlValue;
  if (typeof value !== 'string' || !NEEDS_ENCODING.test(value)) return value;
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
