import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS } from '../shared-flags.ts';

export const KEYS = {
  create: {
    description: 'make a key, and print it this once',
    flags: {
      '--name <name>': 'what it is for',
      '--tenant <tenant>': 'whose tasks it sees (default)',
      '--types <list>': "what it may run (untrusted,sandbox); trusted runs as the server's OS user",
      '--expires-in <duration>': 'such as 30d (never)',
      '--admin': 'let it manage keys',
    },
  },
  ls: { description: 'list keys', alias: 'list', flags: PAGE_FLAGS },
  revoke: { arguments: '<id>', description: 'revoke a key' },
} as const satisfies CommandDeclarations;
