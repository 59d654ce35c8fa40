import type { CommandDeclarations } from '../declaration.ts';

export const SUBMIT = {
  submit: {
    arguments: '[files...]',
    description: 'queue tasks from JSON, JSON Lines or YAML files, or standard input',
    flags: { '--wait [duration]': 'wait for them to end, and fail unless all completed' },
  },
} as const satisfies CommandDeclarations;
