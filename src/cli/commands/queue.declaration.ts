import type { CommandDeclarations } from '../declaration.ts';

export const QUEUE = {
  ls: { description: 'list the queues that hold tasks or are paused' },
  pause: { arguments: '<name>', description: 'start no more of its tasks' },
  resume: { arguments: '<name>', description: 'start its tasks again' },
} as const satisfies CommandDeclarations;
