/** Every refusal has one of these codes, and each code has one HTTP status once a request has reached a route. */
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

export type ErrorCode = keyof typeof ERROR_STATUS;

/** One thing wrong with an input, and the keys that lead to it. */
export interface Issue {
  path: (string | number)[];
  message: string;
}

interface ErrorDetails {
  issues?: Issue[];
  /** Seconds after which the same request may succeed. */
  retryAfter?: number;
  cause?: unknown;
}

/** An error whose message is meant for the user: what went wrong, with which value, and what to do. */
export class CofferdamError extends Error {
  override readonly name = 'CofferdamError';
  readonly code: ErrorCode;
  readonly issues?: Issue[];
  readonly retryAfter?: number;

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

/** The error stays short, however many issues there are and however long the names in their paths. */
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

/** A user's value as it may stand in a message: escaped, and short. */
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

/** The `code` of a system or driver error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** Rewrites where an error's issues lie, for a caller that sees the input from further out or further in. */
export function movedIssues(error: unknown, move: (path: Issue['path']) => Issue['path']): unknown {
  if (!(error instanceof CofferdamError) || !error.issues) return error;
  return invalid(
    error.issues.map(({ path, message }) => ({ path: move(path), message })),
    error.code,
  );
}
