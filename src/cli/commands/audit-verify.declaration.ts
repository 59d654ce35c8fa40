import type { CommandDeclarations } from '../declaration.ts';

export const AUDIT_VERIFY = {
  verify: {
    arguments: '[file]',
    description: 'check that the audit log, or an exported file, has not been altered',
    flags: {
      '--public-key <hex>':
        "the key to check signatures with (default: the --checkpoint file's, or else the ledger's)",
      '--checkpoint <file>':
        'a file saved from "audit checkpoint", to detect events cut off the end of the log',
      '--partial': 'accept a log whose first events are missing, such as a rotated file',
    },
  },
} as const satisfies CommandDeclarations;
