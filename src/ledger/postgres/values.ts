/** Postgres stores no NUL in text, so that and the character that escapes it are each written as two. */
// biome-ignore-all lint/suspicious/noControlCharactersInRegex: they are the subject
import pg from 'pg';
import type { Value } from '../database.ts';

const ODD = /[\0\x01\ud800-\udfff]/;

export function encode(value: Value): Value {
  if (Array.isArray(value)) return value.map(encode) as Value;
  if (typeof value !== 'string' || !ODD.test(value)) return value;
  return value.replace(/[\0\x01]/g, (odd) => `\x01${odd.charCodeAt(0)}`).toWellFormed();
}

const decode = (text: string) =>
  text.includes('\x01') ? text.replace(/\x01([01])/g, (_, code) => String.fromCharCode(code)) : text;

const { TEXT, INT8, NUMERIC } = pg.types.builtins;
const PARSERS = new Map<number, (text: string) => unknown>([
  [TEXT, decode],
  [INT8, Number],
  [NUMERIC, Number],
]);

/** For our own connections alone: a handler in this process may use `pg` too. */
export const types: pg.CustomTypesConfig = {
  getTypeParser: (type, format) => PARSERS.get(type) ?? pg.types.getTypeParser(type, format),
};
