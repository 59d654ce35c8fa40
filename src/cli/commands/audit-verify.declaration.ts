import type { CommandDeclarations } from '../declaration.ts';

export const AUDIT_VERIFY = {
  verify: {
    arguments: '[file]',
    description: 'check the log, or an export of it',
    flags: {
      '--public-key <hex>': "the key to check against, in place of the ledger's own",
      '--checkpoint <file>': 'an earlier checkpoint, which also catches a cut-off tail',
      '--partial': 'let the file start anywhere, as a rotated one does',
    },
  },
} as const satisfies CommandDeclarations;
