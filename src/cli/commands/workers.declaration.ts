import type { CommandDeclarations } from '../declaration.ts';

export const WORKERS = {
  workers: { description: 'list the workers, each with its pool of slots for each task type' },
} as const satisfies CommandDeclarations;
