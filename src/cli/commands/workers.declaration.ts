import type { CommandDeclarations } from '../declaration.ts';

export const WORKERS = {
  workers: { description: 'list the workers and their pools' },
} as const satisfies CommandDeclarations;
