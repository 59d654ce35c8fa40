import type { CommandDeclarations } from '../declaration.ts';

export const SERVE = {
  serve: {
    description: 'start the HTTP server and its worker',
    flags: {
      '--host <address>': 'the address to listen on (default: 127.0.0.1)',
      '--port <port>': 'the port to listen on (default: 8080)',
      '--handlers <file>': {
        help: 'load this module, whose default export registers task types',
        repeatable: true,
      },
    },
  },
} as const satisfies CommandDeclarations;
