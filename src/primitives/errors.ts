/**
 * Maps each error code to its HTTP status. Only a request that fails before it reaches a route can get another
 * status.
 */
export const ERROR_STATUS = {
  bad_request: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  gone: 410,
  too_large: 413,
  unsupported_media_type: 415,
  invalid: 422,
  rate_limited: 429,
  queue_full: 429,
  internal: 500,
  unavailable: 503,
  storage_full: 507,
} as const;

/** Tells a program what kind of failure a `CofferdamError` is, such as `not_found` or `invalid`. */
export type ErrorCode = keyof typeof ERROR_STATUS;

/** One thing that is wrong with an input. */
export interface Issue {
  /** The keys and indexes that lead to the bad value. */
  path: (string | number)[];
  /** What is wrong with the value. */
  message: string;
}

/** The optional parts of a `CofferdamError`. */
export interface ErrorDetails {
  /** What is wrong with each bad field of the input. By default there are no issues. */
  issues?: Issue[];
  /** The seconds after which the same request may succeed. By default the error does not say. */
  retryAfter?: number;
  /** The error that led to this one, if any. */
  cause?: unknown;
}

/** An error whose message is meant for the user. It says what went wrong, with which value, and what to do. */
export class CofferdamError extends Error {
  /** The name of the class. */
  override readonly name = 'CofferdamError';
  /** The kind of failure. Programs should test this, and not the message. */
  readonly code: ErrorCode;
  /** What is wrong with each bad field, if the input was at fault. */
  readonly issues?: Issue[];
  /** The seconds after which the same request may succeed, if that is known. */
  readonly retryAfter?: number;

  /** Creates an error with a code for programs and a message for people. */
  constructor(code: ErrorCode, message: string, { issues, retryAfter, cause }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.issues = issues;
    this.retryAfter = retryAfter;
  }
}

export const MAX_ISSUES = 20;
const MAX_KEY_LENGTH = 200;
const MAX_MESSAGE_LENGTH = 1000;

/**
 * Builds the error for a bad input. It stays short, however many issues there are and however long their paths are.
 */
export function invalid(issues: Issue[], code: ErrorCode = 'invalid'): CofferdamError {
  const kept = issues.slice(0, MAX_ISSUES).map(({ path, message }) => ({
    path: path.map((key) => (typeof key === 'string' ? shorten(key, MAX_KEY_LENGTH) : key)),
    message: shorten(message, MAX_MESSAGE_LENGTH),
  }));
  return new CofferdamError(code, kept.map(describeIssue).join('; '), { issues: kept });
}

export function describeIssue({ path, message }: Issue): string {
  const field = path
    .map((key) => (typeof key === 'string' && /^[\w-]{1,80}$/.test(key) ? `.${key}` : `[${quote(key)}]`))
    .join('')
    .replace(/^\./, '');
  return field ? `${field}: ${message}` : message;
}

/** Formats a user's value for a message, escaped and shortened. */
export function quote(value: unknown): string {
  try {
    return shorten(typeof value === 'number' ? String(value) : (JSON.stringify(value) ?? String(value)), 80);
  } catch {
    return typeof value === 'bigint' ? 'a BigInt' : 'a value that is not JSON';
  }
}

export function shorten(text: string, maxLength: number): string {
  if (text.length <= maxLength) return text;
  // The cut must not leave half of a surrogate pair.
  return `${text.slice(0, maxLength - 3).replace(/\p{Cs}$/u, '')}...`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Returns the `code` of a system or driver error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/**
 * Rewrites the paths of an error's issues, so that they match what the user sent. For example, the path of a task
 * in a batch gains the task's index. Any other error is returned unchanged.
 */
export function mapIssuePaths(error: unknown, mapPath: (path: Issue['path']) => Issue['path']): unknown {
  if (!(error instanceof CofferdamError) || !error.issues) return error;
  return invalid(
    error.issues.map(({ path, message }) => ({ path: mapPath(path), message })),
    error.code,
  );
}

/** The keys that lead from the top of an input to one of its parts. */
export type IssuePath = Issue['path'];
