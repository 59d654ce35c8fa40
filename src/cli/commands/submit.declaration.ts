import type { CommandDeclarations } from '../declaration.ts';

export const SUBMIT = {
  submit: {
    arguments: '[files...]',
    description: 'queue tasks from JSON, JSON Lines or YAML files, or standard input',
    flags: {
      '--wait [duration]':
        'wait at most this long (24d if no duration is given), and fail unless every task completes',
    },
  },
} as const satisfies CommandDeclarations;
