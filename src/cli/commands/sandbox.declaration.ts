import type { CommandDeclarations } from '../declaration.ts';
import { BOX_FLAGS, ENV_FLAG, PAGE_FLAGS } from '../shared-flags.ts';

export const SANDBOX = {
  create: {
    description: 'start a sandbox, and print its id',
    flags: {
      ...BOX_FLAGS,
      '--id <id>': 'a name for it',
      '--lease <duration>': 'how long it lasts unless it is renewed (5m)',
    },
  },
  exec: {
    arguments: '<id> <cmd...>',
    description: "run a command in a sandbox, and exit with the command's code",
    usage: '[options] ID -- CMD...',
    flags: {
      ...ENV_FLAG,
      '--cwd <path>': 'the folder to start in (/workspace)',
      '--timeout <duration>': 'how long it may run (as long as the sandbox)',
      '-i, --interactive': 'pass standard input',
      '-d, --background': 'print its pid, and leave it running',
    },
  },
  cp: {
    arguments: '<source> <target>',
    description: 'copy a file or folder in or out; ID:PATH is in a sandbox',
  },
  ls: {
    description: 'list the running sandboxes',
    flags: { ...PAGE_FLAGS, '--state <state>': 'list the sandboxes in this state instead' },
  },
  renew: {
    arguments: '<ids...>',
    description: 'renew the leases of sandboxes',
    flags: { '--lease <duration>': 'how long they have from now' },
  },
  rm: { arguments: '<ids...>', description: 'end sandboxes' },
} as const satisfies CommandDeclarations;
