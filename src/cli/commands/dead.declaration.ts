import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TASK_FILTER_FLAGS } from '../shared-flags.ts';

export const DEAD = {
  ls: { description: 'list the dead tasks', flags: { ...PAGE_FLAGS, ...TASK_FILTER_FLAGS } },
  retry: { description: 'queue all dead tasks again', flags: TASK_FILTER_FLAGS },
  purge: { description: 'delete all dead tasks', flags: TASK_FILTER_FLAGS },
} as const satisfies CommandDeclarations;
