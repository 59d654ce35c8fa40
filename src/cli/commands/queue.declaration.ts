import type { CommandDeclarations } from '../declaration.ts';

export const QUEUE = {
  ls: { description: 'list the queues that hold tasks or are paused' },
  pause: { arguments: '<name>', description: 'stop starting tasks from a queue' },
  resume: { arguments: '<name>', description: 'let a paused queue start tasks again' },
} as const satisfies CommandDeclarations;
