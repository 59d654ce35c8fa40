import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TENANT_FLAG, TIME_RANGE_FLAGS } from '../shared-flags.ts';

export const USAGE = {
  usage: {
    description: 'show attempts, CPU, memory and cost for each hour',
    flags: {
      ...TENANT_FLAG,
      ...TIME_RANGE_FLAGS,
      '--since <time>': `${TIME_RANGE_FLAGS['--since <time>']} (default: 24h)`,
      ...PAGE_FLAGS,
    },
  },
} as const satisfies CommandDeclarations;
