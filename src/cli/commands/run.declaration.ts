import type { CommandDeclarations } from '../declaration.ts';
import { BOX_FLAGS } from '../shared-flags.ts';

export const RUN = {
  run: {
    arguments: '[cmd...]',
    description: "run a command in a new sandbox, and exit with the command's exit code",
    usage: '[options] -- CMD...',
    passThrough: true,
    flags: {
      ...BOX_FLAGS,
      '--type <type>': {
        help: "the task type: untrusted, or trusted to run with no sandbox as Cofferdam's OS user",
        default: 'untrusted',
      },
      '--id <id>': "the task's id (default: a generated id)",
      '--timeout <duration>': 'how long the command may run (default: 5m)',
      '-o, --output <pattern>': {
        help: 'copy the files that match this pattern out of the workspace when the command ends',
        repeatable: true,
      },
      '--output-dir <path>': { help: 'the folder that --output copies files to', default: '.' },
      '-i, --interactive': 'pass standard input to the command',
    },
  },
} as const satisfies CommandDeclarations;
