import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS } from '../shared-flags.ts';

export const SCHEDULE = {
  set: {
    arguments: '<id> <cron> [file]',
    description: 'run a task on a cron schedule; the task is read from the file or standard input',
    alias: 'create',
    flags: {
      '--timezone <zone>': 'the time zone of the cron expression, such as Europe/Paris (default: UTC)',
    },
  },
  ls: { description: 'list schedules', flags: PAGE_FLAGS },
  rm: { arguments: '<id>', description: 'delete a schedule' },
} as const satisfies CommandDeclarations;
