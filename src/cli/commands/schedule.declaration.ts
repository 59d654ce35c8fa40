import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS } from '../shared-flags.ts';

export const SCHEDULE = {
  set: {
    arguments: '<id> <cron> [file]',
    description: 'run the task in the file, or on standard input, at these times',
    alias: 'create',
    flags: { '--timezone <zone>': 'such as Europe/Paris (UTC)' },
  },
  ls: { description: 'list schedules', flags: PAGE_FLAGS },
  rm: { arguments: '<id>', description: 'delete a schedule' },
} as const satisfies CommandDeclarations;
