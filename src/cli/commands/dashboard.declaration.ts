import type { CommandDeclarations } from '../declaration.ts';

export const DASHBOARD = {
  dashboard: {
    description: 'print a link that signs in to the dashboard',
    flags: { '--tenant <tenant>': 'as this tenant, and not as an admin' },
  },
} as const satisfies CommandDeclarations;
