import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { LOCAL } from '../../api/keys.ts';
import type { SandboxSpec } from '../../api/sandbox.ts';
import type { Sandbox } from '../../api/sandbox-api.ts';
import { LastingSandbox } from '../../mcp/lasting-sandbox.ts';
import { mcpServer } from '../../mcp/server.ts';
import { messageOf } from '../../primitives/errors.ts';
import type { Config } from '../../settings/config.ts';
import { type CommonOptions, clientFor, configFor } from '../connect.ts';
import { say } from '../print.ts';
import { type BoxFlags, boxFromFlags, inTermsOfFlags } from '../run-spec.ts';
import { startHere } from '../start-here.ts';

interface Venue {
  create(spec: SandboxSpec): Promise<Sandbox>;
  close?(): Promise<void>;
}

export default async function mcp(_args: [], options: CommonOptions & BoxFlags): Promise<void> {
  const [config, spec] = [await configFor(options), await boxFromFlags(options)];
  const venue: Venue = config.url ? (await clientFor(config)).sandboxes : await here(config);
  const sandbox = new LastingSandbox(() =>
    venue.create(spec).catch((error) => Promise.reject(inTermsOfFlags(error))),
  );
  const server = mcpServer(sandbox);
  const over = new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, resolve);
    process.stdin.once('end', resolve);
    process.stdout.on('error', resolve);
  });
  try {
    await server.connect(new StdioServerTransport());
    await over;
    await server.close();
    await sandbox.close();
  } finally {
    process.stdin.destroy();
    await venue.close?.();
  }
}

async function here(config: Config): Promise<Venue> {
  const system = await (await import('../../wiring/system.ts')).assemble({ ...config, drainTimeout: 0 });
  return {
    async create(spec) {
      const { id, recorded } = await startHere(system, { ...spec, type: 'sandbox' });
      recorded?.catch((error) => say(messageOf(error)));
      return system.api(LOCAL).sandboxes.connect(id);
    },
    async close() {
      // With no server, nothing else would clear up after one that was killed.
      await system.tidy().catch(() => {});
      await system.close();
    },
  };
}
