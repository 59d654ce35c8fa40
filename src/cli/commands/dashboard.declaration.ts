import type { CommandDeclarations } from '../declaration.ts';

export const DASHBOARD = {
  dashboard: {
    description: 'print a link that signs in to the dashboard',
    flags: { '--tenant <tenant>': 'the tenant to sign in as (default: sign in as an admin)' },
  },
} as const satisfies CommandDeclarations;
