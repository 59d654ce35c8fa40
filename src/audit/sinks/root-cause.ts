import { messageOf } from '../../primitives/errors.ts';

/**
 * Returns the innermost message of an error, because client libraries wrap the cause in errors such as "failed 4
 * times".
 */
export function rootCauseOf(error: unknown): string {
  if (error instanceof AggregateError) return rootCauseOf(error.errors.findLast(Boolean));
  return error instanceof Error && error.cause ? rootCauseOf(error.cause) : messageOf(error).trim();
}
