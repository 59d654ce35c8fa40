import { messageOf } from '../../primitives/errors.ts';

/** The clients wrap the reason in errors such as "failed 4 times". */
export function reasonOf(error: unknown): string {
  if (error instanceof AggregateError) return reasonOf(error.errors.findLast(Boolean));
  return error instanceof Error && error.cause ? reasonOf(error.cause) : messageOf(error).trim();
}
