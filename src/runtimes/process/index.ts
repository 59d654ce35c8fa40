import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Runtime } from '../runtime.ts';
import { LocalBoxes } from '../shared/local/boxes.ts';
import type { LocalHost } from '../shared/local/host.ts';
import { leftoversIn, ownedName } from '../shared/local/owner.ts';
import { removeTree } from '../shared/local/remove-tree.ts';
import { probe } from '../shared/probe.ts';

/** Runs trusted work as a child process, as the server's OS user, with only the limits that the task sets. */
export function processRuntime(host: LocalHost): Runtime {
  const boxes = new LocalBoxes(host);
  const workspaces = join(host.dataDir, 'work');
  const enforcerWithoutCgroups = process.platform === 'linux' ? 'watchdog' : 'none';
  const enforcer = host.cgroups.version ? 'cgroup' : enforcerWithoutCgroups;
  const enforcerOf = (limit?: number) => (limit ? enforcer : 'none');

  const runtime: Runtime = {
    name: 'process',
    isolation: 'process',
    capabilities: [],
    reserves: ({ memory, cpus }) => ({ memory, cpus }),
    ping: (signal) => probe(runtime, signal),
    list: async () => boxes.list(),

    async provision({ name, resources }, signal) {
      const init = host.program('init');
      const workspace = join(workspaces, ownedName(name));
      mkdirSync(workspace, { recursive: true, mode: 0o700 });
      const { memory, cpus, pids } = resources;
      return boxes.start(
        {
          name,
          argv: [init],
          cwd: workspace,
          env: { PATH: process.env.PATH ?? '/usr/local/bin:/usr/bin:/bin', HOME: workspace, LANG: 'C.UTF-8' },
          limits: { memory, cpus, pids },
          cgroupLimits: { memory, cpus, pids: pids && pids + 1 },
          enforcement: {
            memory: enforcerOf(memory),
            cpus: enforcerOf(cpus),
            pids: enforcerOf(pids),
            disk: 'none',
          },
          prepare: async ({ pid }) => ({ root: pid }),
          cleanUp: () => removeTree(workspace),
        },
        signal,
      );
    },

    async tidy() {
      await boxes.tidy();
      for (const workspace of leftoversIn(workspaces)) await removeTree(workspace);
    },
  };
  return runtime;
}
