import type { CommandDeclarations } from '../declaration.ts';
import { BOX_FLAGS } from '../shared-flags.ts';

export const MCP = {
  mcp: { description: 'offer a sandbox to an MCP client, on standard input and output', flags: BOX_FLAGS },
} as const satisfies CommandDeclarations;
