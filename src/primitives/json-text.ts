/** Parses JSON that a user wrote. No error repeats the text, which may hold secrets. */
import type { JSONPath } from 'jsonc-parser';
import { checkBodySize } from './body-size.ts';
import { INEXACT_NUMBER, isExact, mustBeExact } from './exact-numbers.ts';
import { MAX_NESTING, TOO_DEEP } from './input-limits.ts';
import { decodeText, malformed, pastingMistakeIn, type Refuse, refuserOf } from './text.ts';

/** Parses what came over the network, and refuses it first if it would take too much memory. */
export async function parseJsonBody(bytes: Buffer, source: string): Promise<unknown> {
  const text = decodeText(bytes, source);
  checkBodySize(text, source);
  return parseJson(text, source);
}

/**
 * Parses JSON text. The result may hold `INEXACT_NUMBER`, the marker for a number that was rounded, so it must go
 * through `validate`, which refuses that marker.
 */
export async function parseJson(text: string, source: string, firstLine = 1): Promise<unknown> {
  const refuse = refuserOf(text, source, firstLine);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // Parse again to locate the mistake. Node's own message quotes the text, and does not always say where it is.
    await scanWithPositions(text, refuse);
    throw malformed(source, undefined, 'is not valid JSON.');
  }
  if (mayHoldInexactNumber(text)) {
    await scanWithPositions(text, refuse, (literal, pathOf) => {
      if (!isExact(literal) && mustBeExact(pathOf())) markInexact(value, pathOf(), Number(literal));
    });
  }
  return value;
}

/** Matches a number that a double may not hold exactly: one with over 15 digits, or over two in its exponent. */
const LONG_NUMBER = /[:,[]\s*(-?\d(?:[\d.]{15}[\d.]*(?:e[+-]?\d+)?|[\d.]{0,14}e[+-]?\d\d\d+))/gi;

/** A quick test that spares most texts the slow parser. It also matches inside strings, so it has false positives. */
function mayHoldInexactNumber(text: string): boolean {
  // `matchAll` copies the pattern, which costs more than parsing a small task.
  if (text.search(LONG_NUMBER) < 0) return false;
  for (const [, literal = ''] of text.matchAll(LONG_NUMBER)) if (!isExact(literal)) return true;
  return false;
}

/** Reads the text with a slower parser that tracks its position, and refuses the first mistake that it finds. */
async function scanWithPositions(
  text: string,
  refuse: Refuse,
  onNumber?: (literal: string, pathOf: () => JSONPath) => void,
): Promise<void> {
  const { printParseErrorCode, visit } = await import('jsonc-parser');
  let depth = 0;
  const enter = (offset: number) => {
    // This parser recurses, so the depth is bounded. One extra level is allowed, because the tasks may be in a list.
    if (++depth > MAX_NESTING + 1) refuse(offset, TOO_DEEP);
  };
  const leave = () => void depth--;
  visit(
    text,
    {
      onObjectBegin: enter,
      onArrayBegin: enter,
      onObjectEnd: leave,
      onArrayEnd: leave,
      onLiteralValue(value, offset, length, _line, _column, pathOf) {
        if (typeof value === 'number') onNumber?.(text.slice(offset, offset + length), pathOf);
      },
      onError(code, offset) {
        const what = printParseErrorCode(code).replace(/\B[A-Z]/g, ' $&');
        refuse(offset, `is not valid JSON: ${commonMistakeAt(text, offset) ?? what.toLowerCase()}`);
      },
    },
    { disallowComments: true },
  );
}

/**
 * Names a common mistake and its fix. The parser's own words, such as "invalid symbol", do not tell a user what to
 * change.
 */
function commonMistakeAt(text: string, offset: number): string | undefined {
  const next = text.slice(offset, offset + 10);
  if (/^(NaN|-?Infinity)\b/.test(next)) return 'JSON has no NaN or Infinity; write null or a string';
  if (/^(True|False|None)\b/.test(next)) return 'write true, false and null, and not as Python prints them';
  if (/^(\/[/*]|#)/.test(next)) return 'JSON has no comments';
  if (/^['‘“”]/.test(next)) return 'strings take straight double quotes';
  if (/^[\]}]/.test(next) && text.slice(0, offset).trimEnd().endsWith(','))
    return 'remove the comma after the last item';
  return pastingMistakeIn(next);
}

/**
 * Replaces the rounded number at a path with `INEXACT_NUMBER`. If an object has a key twice, only the last value
 * was kept, so the path may lead nowhere.
 */
function markInexact(parent: unknown, [key, ...rest]: JSONPath, rounded: number): void {
  if (typeof parent !== 'object' || parent === null || key === undefined || !Object.hasOwn(parent, key))
    return;
  const member: unknown = Reflect.get(parent, key);
  if (rest.length > 0) markInexact(member, rest, rounded);
  else if (member === rounded) Reflect.set(parent, key, INEXACT_NUMBER);
}
