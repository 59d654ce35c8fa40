import type { CommandDeclarations } from '../declaration.ts';

export const QUOTA = {
  set: {
    arguments: '<tenant>',
    description: 'replace the quota of a tenant; "*" stands for each tenant with no quota of its own',
    flags: {
      '--concurrency <count>': 'how many tasks the tenant may run at once (default: no limit)',
      '--cpu-seconds <count>':
        'how many CPU seconds the tenant may use in each clock hour (default: no limit)',
    },
  },
  ls: { description: 'list the quotas' },
} as const satisfies CommandDeclarations;
