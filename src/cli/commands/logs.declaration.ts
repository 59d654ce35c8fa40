import type { CommandDeclarations } from '../declaration.ts';

export const LOGS = {
  logs: {
    arguments: '<id>',
    description: "print a task's output",
    flags: {
      '-f, --follow': 'keep printing until the task ends',
      '--stream <stream>': 'the stream to print: stdout or stderr (default: both)',
      '--attempt <number>': 'the attempt whose output to print, counted from 1 (default: the latest)',
    },
  },
} as const satisfies CommandDeclarations;
