import type { CommandDeclarations } from '../declaration.ts';
import { PAGE_FLAGS } from '../shared-flags.ts';

export const KEYS = {
  create: {
    description: 'create an API key and print its secret, which is shown only once',
    flags: {
      '--name <name>': 'a label that says what the key is for',
      '--tenant <tenant>': 'the tenant that the key acts for (default: the tenant named "default")',
      '--types <list>':
        "the task types that the key may run, comma-separated; trusted tasks run as the server's OS user (default: untrusted,sandbox)",
      '--expires-in <duration>': 'how long the key is valid, such as 30d (default: no expiry)',
      '--admin': "let the key manage keys, queues and workers, and read every tenant's audit events",
    },
  },
  ls: { description: 'list keys', alias: 'list', flags: PAGE_FLAGS },
  revoke: { arguments: '<id>', description: 'revoke a key' },
} as const satisfies CommandDeclarations;
