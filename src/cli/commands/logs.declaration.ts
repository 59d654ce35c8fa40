import type { CommandDeclarations } from '../declaration.ts';

export const LOGS = {
  logs: {
    arguments: '<id>',
    description: "print a task's output",
    flags: {
      '-f, --follow': 'keep printing until it has ended',
      '--stream <stream>': 'only stdout or stderr',
      '--attempt <number>': 'the output of an earlier attempt',
    },
  },
} as const satisfies CommandDeclarations;
