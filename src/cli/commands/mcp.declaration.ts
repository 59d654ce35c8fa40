import type { CommandDeclarations } from '../declaration.ts';
import { BOX_FLAGS } from '../shared-flags.ts';

export const MCP = {
  mcp: { description: 'give an MCP client a sandbox, over standard input and output', flags: BOX_FLAGS },
} as const satisfies CommandDeclarations;
