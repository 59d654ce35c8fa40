import type { CommandDeclarations } from '../declaration.ts';

export const TASK_STATE = {
  cancel: { arguments: '<ids...>', description: 'stop tasks' },
  retry: { arguments: '<ids...>', description: 'queue failed, cancelled or dead tasks again' },
  heartbeat: { arguments: '<ids...>', description: 'renew the leases of running tasks' },
} as const satisfies CommandDeclarations;
