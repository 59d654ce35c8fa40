import type { CommandDeclarations } from '../declaration.ts';

export const GET = {
  get: {
    arguments: '<id>',
    description: 'show a task',
    flags: {
      '--wait [duration]': 'wait for it to end',
      '--output-dir <path>': 'save its output files here',
    },
  },
} as const satisfies CommandDeclarations;
