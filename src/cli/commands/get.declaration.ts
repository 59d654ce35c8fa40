import type { CommandDeclarations } from '../declaration.ts';

export const GET = {
  get: {
    arguments: '<id>',
    description: 'show a task',
    flags: {
      '--wait [duration]': 'wait for the task to end, for at most this long (24d if no duration is given)',
      '--output-dir <path>': "save the task's output files in this folder",
    },
  },
} as const satisfies CommandDeclarations;
