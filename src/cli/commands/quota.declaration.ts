import type { CommandDeclarations } from '../declaration.ts';

export const QUOTA = {
  set: {
    arguments: '<tenant>',
    description: 'replace the quota of a tenant, or of "*" for all others',
    flags: {
      '--concurrency <count>': 'tasks running at once',
      '--cpu-seconds <count>': 'CPU seconds in each hour',
    },
  },
  ls: { description: 'list the quotas' },
} as const satisfies CommandDeclarations;
