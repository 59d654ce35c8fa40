import type { Thrown } from './task.ts';

/** Lays out what a handler threw as a stack trace, with each cause beneath it. */
export function thrownLines({ causes, ...error }: Thrown): string[] {
  return [error, ...causes].flatMap(({ name, message, stack = '' }, index) => [
    ...`${index > 0 ? 'Caused by ' : ''}${name}: ${message}`.split('\n'),
    // Keep only the stack's frames. Its first lines repeat the name and message, which may have changed since.
    ...stack.split('\n').filter((line) => /^\s+at /.test(line)),
  ]);
}
