import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { LOCAL } from '../../api/keys.ts';
import type { SandboxSpec } from '../../api/sandbox.ts';
import type { Sandbox } from '../../api/sandbox-api.ts';
import { ConversationSandbox } from '../../mcp/conversation-sandbox.ts';
import { mcpServer } from '../../mcp/server.ts';
import { messageOf } from '../../primitives/errors.ts';
import type { Config } from '../../settings/config.ts';
import { clientFor, configFor } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { say } from '../print.ts';
import { boxFromFlags, inTermsOfFlags } from '../run-spec.ts';
import { startInProcess } from '../start-in-process.ts';
import type { MCP } from './mcp.declaration.ts';

/** Creates sandboxes, either on a server or in this process. */
interface SandboxProvider {
  create(spec: SandboxSpec): Promise<Sandbox>;
  close?(): Promise<void>;
}

export async function mcp(_args: [], options: OptionsOf<typeof MCP.mcp>): Promise<void> {
  const config = await configFor(options);
  const spec = await boxFromFlags(options);
  const provider: SandboxProvider = config.url
    ? (await clientFor(config)).sandboxes
    : await inProcessProvider(config);
  const sandbox = new ConversationSandbox(() =>
    provider.create(spec).catch((error) => Promise.reject(inTermsOfFlags(error))),
  );
  const server = mcpServer(sandbox);
  const stopRequested = new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, resolve);
    process.stdin.once('end', resolve);
    process.stdout.on('error', resolve);
  });
  try {
    await server.connect(new StdioServerTransport());
    await stopRequested;
    await server.close();
    await sandbox.close();
  } finally {
    process.stdin.destroy();
    await provider.close?.();
  }
}

async function inProcessProvider(config: Config): Promise<SandboxProvider> {
  const system = await (await import('../../wiring/system.ts')).assemble({ ...config, drainTimeout: 0 });
  return {
    async create(spec) {
      const { id, recorded } = await startInProcess(system, { ...spec, type: 'sandbox' });
      recorded?.catch((error) => say(messageOf(error)));
      return system.api(LOCAL).sandboxes.connect(id);
    },
    async close() {
      // Remove any boxes that a killed process left behind. Without a server, nothing else would.
      await system.tidy().catch(() => {});
      await system.close();
    },
  };
}
