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
import { sandboxesOver } from './handle.ts';
import { runLiveSandbox } from './live-sandbox.ts';
import { LocalSandboxes } from './local-sandboxes.ts';
import { forward } from './peers/forward.ts';
import { type Listener, listenToPeers } from './peers/listener.ts';
import { sandboxPort } from './port.ts';
import { createRouter } from './router.ts';

const DEFAULT_LEASE = 5 * MINUTE;

export interface SandboxParts {
  ledger: Ledger;
  vault: Vault;
  admission: Admission;
  worker: Worker;
  breakers: Breakers;
  log: Logger;
}

interface SandboxOptions {
  maxCalls: number;
  /** Where to take calls from other processes. */
  peers: { host: string; port: number; knownAs?: string };
  draining: AbortSignal;
}

/** The live sandboxes of one process: those that it holds, and the way to all others. */
export function openSandboxes(parts: SandboxParts, { maxCalls, peers, draining }: SandboxOptions) {
  const { ledger, vault, admission, worker, log } = parts;
  const holdings = new LocalSandboxes();
  const link = { key: vault.derive('peers'), breakers: parts.breakers.perTenant('replica') };
  const route = createRouter({
    ledger,
    holdings,
    self: worker.lease.worker,
    forward: (...call) => forward(link, ...call),
  });
  setMaxListeners(0, draining);
  ledger.watch(
    (change) => 'task' in change && change.task.type === 'sandbox' && holdings.announce(change.task),
  );

  let listener: Promise<Listener> | undefined;
  /** A worker that was never started is not known to others, and so is not called by them. */
  async function beReachable(): Promise<void> {
    if (worker.state === 'idle') return;
    listener ??= listenToPeers({ ...peers, key: link.key, route, log });
    try {
      worker.advertise((await listener).address);
    } catch (error) {
      listener = undefined;
      throw error;
    }
  }

  const performer: BoxProgram = {
    async admit(spec) {
      refuseFields(spec, Object.keys(NOT_FOR_SANDBOXES) as (keyof Spec)[]);
      return { ...spec, lease: spec.lease ?? DEFAULT_LEASE, maxRetries: 0, retryOnFailure: false };
    },
    async run(spec, site, context) {
      await beReachable();
      return runLiveSandbox(spec, site, context, { holdings, maxCalls, draining });
    },
  };

  const portFor = (by: Principal, tasks: Pick<Api, 'get' | 'cancel'>) =>
    sandboxPort(by, tasks, { ledger, admission, route });

  return {
    performer,
    portFor,
    apiFor: (...caller: Parameters<typeof portFor>) => sandboxesOver(portFor(...caller)),
    close: async () => (await listener?.catch(() => undefined))?.close(),
  };
}
