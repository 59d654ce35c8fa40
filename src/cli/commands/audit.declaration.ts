import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TENANT_FLAG, TIME_RANGE_FLAGS } from '../shared-flags.ts';

const EVENT_FILTER_FLAGS = {
  ...TENANT_FLAG,
  ...TIME_RANGE_FLAGS,
  '--action <action>': 'select only the events with this action, such as connect',
  '--image <image>': 'select only the events about this container image',
} as const;

export const AUDIT = {
  ls: {
    arguments: '[id]',
    description: 'list audit events, oldest first; give a task id for only that task',
    flags: { ...EVENT_FILTER_FLAGS, ...PAGE_FLAGS },
  },
  export: {
    arguments: '[id]',
    description: 'print the audit log; "audit verify" can check an unfiltered jsonl export',
    flags: {
      ...EVENT_FILTER_FLAGS,
      '--tenant <tenant>':
        'the tenant to export, or "*" for all (default: all for an admin, or else your own tenant)',
      '--format <format>': 'the output format: jsonl or csv (default: jsonl)',
    },
  },
  checkpoint: {
    description: "print the log's public key and latest checkpoint (a signed hash), to keep elsewhere",
  },
} as const satisfies CommandDeclarations;
