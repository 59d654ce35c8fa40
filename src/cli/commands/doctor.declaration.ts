import type { CommandDeclarations } from '../declaration.ts';

export const DOCTOR = {
  doctor: { description: 'check what this machine can do, and say how to fix what it cannot' },
} as const satisfies CommandDeclarations;
