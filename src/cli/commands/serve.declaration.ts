import type { CommandDeclarations } from '../declaration.ts';

export const SERVE = {
  serve: {
    description: 'start the HTTP server and its worker',
    flags: {
      '--host <address>': 'the address to listen on (127.0.0.1)',
      '--port <port>': 'the port to listen on (8080)',
      '--handlers <file>': { help: 'a module whose default export registers task types', repeatable: true },
    },
  },
} as const satisfies CommandDeclarations;
