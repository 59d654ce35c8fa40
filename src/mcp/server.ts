import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import * as z from 'zod';
import { VERSION } from '../package.ts';
import { textBlock } from './content.ts';
import type { ConversationSandbox } from './conversation-sandbox.ts';
import { listFiles, readFile, runCommand } from './tools.ts';

const INTERPRETERS = { python: ['python3', '-'], javascript: ['node', '-'] };
const WORKSPACE_NOTE =
  'Files last from call to call, in /workspace. Images that it saves there (PNG, JPEG, GIF, WebP) are shown.';

const path = z.string().describe('Absolute, or from /workspace');
const timeout = z.number().positive().max(3600).default(50).describe('Seconds after which it is killed');

export function mcpServer(sandbox: ConversationSandbox): McpServer {
  const server = new McpServer({ name: 'cofferdam', version: VERSION });

  server.registerTool(
    'run_code',
    {
      description: `Runs a program in an isolated Linux sandbox, and gives what it prints. Variables do not last. ${WORKSPACE_NOTE}`,
      inputSchema: {
        code: z.string(),
        language: z.enum(['python', 'javascript']).default('python'),
        timeout,
      },
    },
    ({ code, language, timeout }, { signal }) =>
      sandbox.use((box) => runCommand(box, INTERPRETERS[language], { stdin: code, timeout, signal })),
  );

  server.registerTool(
    'run_command',
    {
      description: `Runs a line of sh in the same sandbox. What it starts with "&" goes on running. ${WORKSPACE_NOTE}`,
      inputSchema: { command: z.string(), timeout },
    },
    ({ command, timeout }, { signal }) => sandbox.use((box) => runCommand(box, command, { timeout, signal })),
  );

  server.registerTool(
    'write_file',
    {
      description: 'Writes a file in the sandbox, and makes the folders that lead to it.',
      inputSchema: { path, content: z.string(), encoding: z.enum(['utf8', 'base64']).default('utf8') },
    },
    async ({ path, content, encoding }) => {
      const file = await sandbox.use(({ files }) => files.write(path, Buffer.from(content, encoding)));
      return { content: [textBlock(`Wrote ${file.size} bytes to ${file.path}.`)] };
    },
  );

  server.registerTool(
    'read_file',
    {
      description: 'Reads a text file or an image in the sandbox.',
      inputSchema: { path },
      annotations: { readOnlyHint: true },
    },
    async ({ path }) => ({ content: [await sandbox.use((box) => readFile(box, path))] }),
  );

  server.registerTool(
    'list_files',
    {
      description: 'Lists a folder in the sandbox.',
      inputSchema: { path: path.default('.') },
      annotations: { readOnlyHint: true },
    },
    async ({ path }) => ({ content: [await sandbox.use((box) => listFiles(box, path))] }),
  );
  return server;
}
