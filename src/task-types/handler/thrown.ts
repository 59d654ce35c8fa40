/** Reads what a handler threw. That can be any value, so nothing here trusts it or throws. */
import { inspect } from 'node:util';
import type { Thrown } from '../../api/task.ts';
import { truncateToBytes } from '../../primitives/bytes.ts';
import { KiB } from '../../primitives/units.ts';

const MAX_NAME_BYTES = 128;
/** Each of these limits applies to the message and to the stack. */
const MAX_TEXT_BYTES = 4 * KiB;
const MAX_CAUSE_TEXT_BYTES = KiB;
const MAX_CAUSES = 8;
const MAX_PROTOTYPES = 32;

const INSPECT_OPTIONS = { depth: 2, breakLength: Infinity, maxArrayLength: 20, maxStringLength: 500 };

/** Returns undefined if a getter or a proxy throws. */
function tryTo<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const fieldOf = (value: unknown, key: PropertyKey): unknown => tryTo(() => Object(value)[key]);

function textOf(value: unknown, key: string): string | undefined {
  const field = fieldOf(value, key);
  return typeof field === 'string' && field !== '' ? field : undefined;
}

/** Returns the `cause` of an error, and the `errors` of an AggregateError. */
function causesOf(value: unknown): unknown[] {
  const errors = fieldOf(value, 'errors');
  const listed = tryTo(() =>
    Array.isArray(errors)
      ? Array.from({ length: Math.min(errors.length, MAX_CAUSES) }, (_, i) => errors[i])
      : [],
  );
  return [fieldOf(value, 'cause'), ...(listed ?? [])].filter(
    (cause) => cause !== undefined && cause !== null,
  );
}

function nameOf(value: unknown): string {
  if (value === null) return 'null';
  if (typeof value !== 'object') return typeof value;
  return textOf(value, 'name') ?? textOf(fieldOf(value, 'constructor'), 'name') ?? 'Object';
}

function messageOf(value: unknown): string {
  if (typeof value === 'string' && value !== '') return value;
  const message = textOf(value, 'message');
  if (message) return message;
  if (textOf(value, 'stack')) {
    // Node reports a connection that failed on every address as an AggregateError with no message.
    const reasons = causesOf(value).flatMap(
      (cause) => textOf(cause, 'message')?.slice(0, MAX_TEXT_BYTES) ?? [],
    );
    return reasons.join('; ') || nameOf(value);
  }
  // An object's own `toString` is preferred, if it has one.
  const ownText = tryTo(() =>
    typeof value === 'object' && !Array.isArray(value) ? String(value) : undefined,
  );
  if (ownText && !ownText.startsWith('[object ')) return ownText;
  return tryTo(() => inspect(value, INSPECT_OPTIONS)) ?? 'A value that cannot be read was thrown.';
}

function describeOne(value: unknown, maxBytes: number): Omit<Thrown, 'causes'> {
  const stack = textOf(value, 'stack');
  // A stack starts with the message. Shorten that part first, so that a long message does not push out the frames.
  const framesAt = Math.max(0, stack?.indexOf('\n    at ') ?? 0);
  const shortened = stack && truncateToBytes(stack.slice(0, framesAt), maxBytes / 4) + stack.slice(framesAt);
  return {
    name: truncateToBytes(nameOf(value), MAX_NAME_BYTES),
    message: truncateToBytes(messageOf(value), maxBytes),
    ...(shortened && { stack: truncateToBytes(shortened, maxBytes) }),
  };
}

/** Describes any thrown value, with its nearest causes, in at most 26Ki of text. */
export function describeThrown(value: unknown): Thrown {
  // A Set visits what is added during the loop, and holds each link of a cycle once.
  const found = new Set([value]);
  for (const error of found) {
    for (const cause of causesOf(error)) if (found.size <= MAX_CAUSES) found.add(cause);
  }
  const causes = [...found].slice(1).map((cause) => describeOne(cause, MAX_CAUSE_TEXT_BYTES));
  return { ...describeOne(value, MAX_TEXT_BYTES), causes };
}

/**
 * Tells whether a value is a `DoNotRetry` or a `RetryAfter`. `instanceof` would miss an error from another copy of
 * this package, which a file of handlers may have loaded. Such a copy marks its errors with the same symbol. An
 * older copy does not, so the names of the error's classes are checked too.
 */
function isErrorOfKind(value: unknown, kind: 'DoNotRetry' | 'RetryAfter'): boolean {
  if (fieldOf(value, Symbol.for(`cofferdam.${kind}`)) === true || textOf(value, 'name') === kind) return true;
  let prototype = value;
  for (let depth = 0; prototype && depth < MAX_PROTOTYPES; depth++) {
    if (textOf(fieldOf(prototype, 'constructor'), 'name') === kind) return true;
    prototype = tryTo(() => Object.getPrototypeOf(prototype));
  }
  return false;
}

export const isDoNotRetry = (value: unknown) => isErrorOfKind(value, 'DoNotRetry');

/** Returns the delay that a RetryAfter asks for, and undefined for any other value. */
export function requestedDelayMs(value: unknown): number | undefined {
  const delay = isErrorOfKind(value, 'RetryAfter') ? fieldOf(value, 'retryInMs') : undefined;
  return typeof delay === 'number' && Number.isSafeInteger(delay) ? delay : undefined;
}
