import type { CommandDeclarations } from '../declaration.ts';
import { BOX_FLAGS } from '../shared-flags.ts';

export const RUN = {
  run: {
    arguments: '[cmd...]',
    description: "run a command in a sandbox, and exit with the command's code",
    usage: '[options] -- CMD...',
    passThrough: true,
    flags: {
      ...BOX_FLAGS,
      '--type <type>': {
        help: 'untrusted, or trusted: no sandbox, and your own account',
        default: 'untrusted',
      },
      '--id <id>': 'a name for the task',
      '--timeout <duration>': 'how long it may run (5m)',
      '-o, --output <pattern>': { help: 'copy matching files out of the workspace', repeatable: true },
      '--output-dir <path>': { help: 'where to put the files of --output', default: '.' },
      '-i, --interactive': 'pass standard input',
    },
  },
} as const satisfies CommandDeclarations;
