import type { Thrown } from './task.ts';

/** Lays out what a handler threw as a stack trace, with each cause beneath it. */
export function thrownLines({ causes, ...error }: Thrown): string[] {
  return [error, ...causes].flatMap(({ name, message, stack = '' }, index) => [
    ...`${index > 0 ? 'Caused by ' : ''}${name}: ${message}`.split('\n'),
    // A stack starts with the name and the message that the error had when it was made.
    ...stack.split('\n').filter((line) => /^\s+at /.test(line)),
  ]);
}
