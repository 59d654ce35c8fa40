import type { CommandDeclarations } from '../declaration.ts';

export const TASK_STATE = {
  cancel: { arguments: '<ids...>', description: 'stop tasks' },
  retry: { arguments: '<ids...>', description: 'queue failed, cancelled or dead tasks again' },
  heartbeat: {
    arguments: '<ids...>',
    description: 'keep tasks running by renewing their leases (heartbeat deadlines)',
  },
} as const satisfies CommandDeclarations;
