/**
 * Wires up live sandboxes (boxes that stay up and take commands) and the warm pool (boxes started ahead of time).
 * Both load at their first use, so `cofferdam run` loads neither.
 */

import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import type { openSandboxes, SandboxParts } from '../sandboxes/index.ts';
import type { WarmPool } from '../sandboxes/warm-pool.ts';
import type { Config } from '../settings/config.ts';
import type { BoxProgram } from '../task-types/command/processor.ts';
import type { WarmBoxes } from '../task-types/command/provision.ts';

type TaskAccess = Pick<Api, 'get' | 'cancel'>;

/** The parts depend on what this function returns, so `getParts` is not called until the wiring is complete. */
export function wireSandboxes(config: Config, getParts: () => SandboxParts) {
  const { maxCalls, peerHost, peerPort } = config.sandboxes;
  const draining = new AbortController();
  // Peers are the other processes, which forward sandbox calls to this one. With SQLite they are all on this
  // machine, so it listens only on the loopback address.
  const peers = config.database.url
    ? { host: config.host, port: peerPort, knownAs: peerHost }
    : { host: '127.0.0.1', port: 0 };
  let liveSandboxes: Promise<ReturnType<typeof openSandboxes>> | undefined;
  let pool: Promise<WarmPool> | undefined;

  const load = () =>
    (liveSandboxes ??= import('../sandboxes/index.ts').then(({ openSandboxes }) =>
      openSandboxes(getParts(), { maxCalls, peers, draining: draining.signal }),
    ));

  const program: BoxProgram = {
    admit: async (spec) => (await load()).program.admit(spec),
    run: async (...attempt) => (await load()).program.run(...attempt),
  };

  const warm: WarmBoxes = async (runtime, request) => {
    const { worker, log } = getParts();
    if (config.sandboxes.warm === 0 || worker.state === 'idle' || draining.signal.aborted) return undefined;
    pool ??= import('../sandboxes/warm-pool.ts').then(({ WarmPool }) => new WarmPool(config.sandboxes, log));
    return (await pool).take(runtime, request);
  };

  return {
    program,
    warm,
    portFor: async (principal: Principal, tasks: TaskAccess) => (await load()).portFor(principal, tasks),
    apiFor(principal: Principal, tasks: TaskAccess): Api['sandboxes'] {
      const api = async () => (await load()).apiFor(principal, tasks);
      return {
        create: async (spec, options) => (await api()).create(spec, options),
        connect: async (id) => (await api()).connect(id),
        list: async (query) => (await api()).list(query),
      };
    },
    /** Ends each sandbox as soon as it is idle, and closes everything once the worker has `drained`. */
    async drain(drained: Promise<void>): Promise<void> {
      draining.abort();
      await Promise.all([drained, pool?.then((warmPool) => warmPool.close())]);
      await (await liveSandboxes)?.close();
    },
  };
}
