import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TENANT_FLAG } from '../shared-flags.ts';

export const ALERTS = {
  alerts: {
    description: 'list alerts, newest first',
    flags: { ...TENANT_FLAG, ...PAGE_FLAGS, '--open': 'list only the alerts that are still open' },
  },
} as const satisfies CommandDeclarations;
