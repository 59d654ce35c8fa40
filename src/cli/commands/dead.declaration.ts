import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TASK_FILTER_FLAGS } from '../shared-flags.ts';

export const DEAD = {
  ls: { description: 'list them', flags: { ...PAGE_FLAGS, ...TASK_FILTER_FLAGS } },
  retry: { description: 'queue them all again', flags: TASK_FILTER_FLAGS },
  purge: { description: 'delete them all', flags: TASK_FILTER_FLAGS },
} as const satisfies CommandDeclarations;
