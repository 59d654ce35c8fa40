import { setMaxListeners } from 'node:events';
import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { NOT_FOR_SANDBOXES } from '../api/sandbox.ts';
import type { Spec } from '../api/spec.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Logger } from '../primitives/logger.ts';
import { MINUTE } from '../primitives/units.ts';
import type { Vault } from '../secrets/vault.ts';
import type { Admission } from '../service/admission.ts';
import type { BoxProgram } from '../task-types/command/processor.ts';
import { refuseFields } from '../task-types/processor.ts';
import type { Worker } from '../worker/worker.ts';
import { createSandboxesApi } from './handle.ts';
import { runLiveSandbox } from './live-sandbox.ts';
import { LocalSandboxes } from './local-sandboxes.ts';
import { forward } from './peers/forward.ts';
import { listenToPeers, type PeerListener } from './peers/listener.ts';
import { sandboxPort } from './port.ts';
import { createRouter } from './router.ts';

const DEFAULT_LEASE_MS = 5 * MINUTE;

export interface SandboxParts {
  ledger: Ledger;
  vault: Vault;
  admission: Admission;
  worker: Worker;
  breakers: Breakers;
  log: Logger;
}

interface SandboxOptions {
  /** How many commands and file calls one sandbox may serve in total. */
  maxCalls: number;
  /** Where this process listens for calls that other processes forward to it. */
  peers: { host: string; port: number; knownAs?: string };
  /** Aborts when this process begins to shut down. */
  draining: AbortSignal;
}

/**
 * Sets up the live sandboxes of one process. A live sandbox is a box that stays up and takes commands and file
 * calls. This process runs some of them itself, and forwards calls for the others to the processes that run them.
 */
export function openSandboxes(parts: SandboxParts, { maxCalls, peers, draining }: SandboxOptions) {
  const { ledger, vault, admission, worker, log } = parts;
  const localSandboxes = new LocalSandboxes();
  const peerLink = { key: vault.derive('peers'), breakers: parts.breakers.perTenant('replica') };
  const route = createRouter({
    ledger,
    localSandboxes,
    ownWorkerId: worker.claimTerms.worker,
    forward: (peer, envelope, options) => forward(peerLink, peer, envelope, options),
  });
  setMaxListeners(0, draining);
  ledger.watch((change) => {
    if ('task' in change && change.task.type === 'sandbox') localSandboxes.notifyWatchers(change.task);
  });

  let listener: Promise<PeerListener> | undefined;
  /**
   * Starts listening for forwarded calls, and publishes the address. A worker that was never started does not
   * listen, because no other process knows of it.
   */
  async function ensureListening(): Promise<void> {
    if (worker.state === 'idle') return;
    listener ??= listenToPeers({ ...peers, key: peerLink.key, route, log });
    try {
      worker.advertise((await listener).address);
    } catch (error) {
      listener = undefined;
      throw error;
    }
  }

  const sandboxProgram: BoxProgram = {
    async admit(spec) {
      refuseFields(spec, Object.keys(NOT_FOR_SANDBOXES) as (keyof Spec)[]);
      return { ...spec, lease: spec.lease ?? DEFAULT_LEASE_MS, maxRetries: 0, retryOnFailure: false };
    },
    async run(spec, access, context) {
      await ensureListening();
      return runLiveSandbox(spec, access, context, { localSandboxes, maxCalls, draining });
    },
  };

  /** Returns one caller's sandbox operations, by id. This kind of port is an interface, and not a network port. */
  const portFor = (by: Principal, tasks: Pick<Api, 'get' | 'cancel'>) =>
    sandboxPort(by, tasks, { ledger, admission, route });

  return {
    program: sandboxProgram,
    portFor,
    apiFor: (by: Principal, tasks: Pick<Api, 'get' | 'cancel'>) => createSandboxesApi(portFor(by, tasks)),
    close: async () => (await listener?.catch(() => undefined))?.close(),
  };
}
