import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TENANT_FLAG, TIME_RANGE_FLAGS } from '../shared-flags.ts';

export const USAGE = {
  usage: {
    description: 'show what was used in each hour of the last day',
    flags: { ...TENANT_FLAG, ...TIME_RANGE_FLAGS, ...PAGE_FLAGS },
  },
} as const satisfies CommandDeclarations;
