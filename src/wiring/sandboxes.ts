/** Wires up live sandboxes and the warm pool. Each loads when it is first needed, which a single run never does. */

import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import type { openSandboxes, SandboxParts } from '../sandboxes/index.ts';
import type { WarmPool } from '../sandboxes/warm-pool.ts';
import type { Config } from '../settings/config.ts';
import type { BoxProgram } from '../task-types/command/processor.ts';
import type { WarmBoxes } from '../task-types/command/provision.ts';

type Tasks = Pick<Api, 'get' | 'cancel'>;

/** `partsOf` is not called until all is wired. */
export function wireSandboxes(config: Config, partsOf: () => SandboxParts) {
  const { maxCalls, peerHost, peerPort } = config.sandboxes;
  const draining = new AbortController();
  // With SQLite, all other processes are on this machine.
  const peers = config.database.url
    ? { host: config.host, port: peerPort, knownAs: peerHost }
    : { host: '127.0.0.1', port: 0 };
  let live: Promise<ReturnType<typeof openSandboxes>> | undefined;
  let pool: Promise<WarmPool> | undefined;

  const load = () =>
    (live ??= import('../sandboxes/index.ts').then(({ openSandboxes }) =>
      openSandboxes(partsOf(), { maxCalls, peers, draining: draining.signal }),
    ));

  const performer: BoxProgram = {
    admit: async (spec) => (await load()).performer.admit(spec),
    run: async (...attempt) => (await load()).performer.run(...attempt),
  };

  const warm: WarmBoxes = async (runtime, request) => {
    const { worker, log } = partsOf();
    if (config.sandboxes.warm === 0 || worker.state === 'idle' || draining.signal.aborted) return undefined;
    pool ??= import('../sandboxes/warm-pool.ts').then(({ WarmPool }) => new WarmPool(config.sandboxes, log));
    return (await pool).take(runtime, request);
  };

  return {
    performer,
    warm,
    portFor: async (by: Principal, tasks: Tasks) => (await load()).portFor(by, tasks),
    apiFor(by: Principal, tasks: Tasks): Api['sandboxes'] {
      const api = async () => (await load()).apiFor(by, tasks);
      return {
        create: async (spec, options) => (await api()).create(spec, options),
        connect: async (id) => (await api()).connect(id),
        list: async (query) => (await api()).list(query),
      };
    },
    /** Lets each sandbox go as soon as it is idle. Once the worker has `drained`, nothing is left. */
    async drain(drained: Promise<void>): Promise<void> {
      draining.abort();
      await Promise.all([drained, pool?.then((warmed) => warmed.close())]);
      await (await live)?.close();
    },
  };
}
