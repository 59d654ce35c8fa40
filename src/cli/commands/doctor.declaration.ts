import type { CommandDeclarations } from '../declaration.ts';

export const DOCTOR = {
  doctor: { description: "check this machine's setup, and say how to fix each problem" },
} as const satisfies CommandDeclarations;
