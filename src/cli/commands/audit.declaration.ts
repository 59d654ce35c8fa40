import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS, TENANT_FLAG, TIME_RANGE_FLAGS } from '../shared-flags.ts';

const EVENT_FILTER_FLAGS = {
  ...TENANT_FLAG,
  ...TIME_RANGE_FLAGS,
  '--action <action>': 'only this action',
  '--image <image>': 'only this image',
} as const;

export const AUDIT = {
  ls: {
    arguments: '[id]',
    description: 'list events, oldest first, of one task or of all',
    flags: { ...EVENT_FILTER_FLAGS, ...PAGE_FLAGS },
  },
  export: {
    arguments: '[id]',
    description: 'print the log; as JSON Lines with no filter, it can be verified',
    flags: { ...EVENT_FILTER_FLAGS, '--format <format>': 'jsonl or csv (jsonl)' },
  },
  checkpoint: { description: 'print the public key and the latest checkpoint, to keep elsewhere' },
} as const satisfies CommandDeclarations;
