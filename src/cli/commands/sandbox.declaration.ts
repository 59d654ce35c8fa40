import type { CommandDeclarations } from '../declaration.ts';
import { BOX_FLAGS, ENV_FLAG, PAGE_FLAGS } from '../shared-flags.ts';

export const SANDBOX = {
  create: {
    description: 'start a sandbox, and print its id',
    flags: {
      ...BOX_FLAGS,
      '--id <id>': "the sandbox's id (default: a generated id)",
      '--lease <duration>': 'how long the sandbox lasts unless renewed (default: 5m)',
    },
  },
  exec: {
    arguments: '<id> <cmd...>',
    description: "run a command in a running sandbox, and exit with the command's exit code",
    usage: '[options] ID -- CMD...',
    flags: {
      ...ENV_FLAG,
      '--cwd <path>': 'the folder that the command starts in (default: /workspace)',
      '--timeout <duration>': 'how long the command may run (default: until the sandbox ends)',
      '-i, --interactive': 'pass standard input to the command',
      '-d, --background': "print the command's process id, and leave the command running",
    },
  },
  cp: {
    arguments: '<source> <target>',
    description: 'copy a file or folder to or from a sandbox; write the sandbox path as ID:PATH',
  },
  ls: {
    description: 'list the running sandboxes',
    flags: { ...PAGE_FLAGS, '--state <state>': 'list the sandboxes in this state (default: running)' },
  },
  renew: {
    arguments: '<ids...>',
    description: 'keep sandboxes running by renewing their leases (time limits)',
    flags: { '--lease <duration>': 'how long each sandbox lasts from now (default: its original lease)' },
  },
  rm: { arguments: '<ids...>', description: 'end sandboxes' },
} as const satisfies CommandDeclarations;
