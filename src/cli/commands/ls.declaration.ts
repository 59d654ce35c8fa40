import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TASK_FILTER_FLAGS } from '../shared-flags.ts';

export const LS = {
  ls: {
    description: 'list tasks, newest first',
    flags: {
      ...PAGE_FLAGS,
      '--state <state>':
        'list only the tasks in this state: queued, running, completed, failed, cancelled or dead',
      ...TASK_FILTER_FLAGS,
      '--search <text>': 'list only the tasks whose id contains this text',
    },
  },
} as const satisfies CommandDeclarations;
