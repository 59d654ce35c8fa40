/**
 * Routes a call to its sandbox. There are three cases:
 *
 * 1. This process runs the sandbox. The call goes straight to its handler, without reading the ledger.
 * 2. Another worker runs it. The call is forwarded to that worker, which never forwards it again.
 * 3. The sandbox is queued, starting, or waiting for adoption (for another worker to take over its running box).
 *    The call waits until one of the first two cases holds, the sandbox has ended, or the wait runs out.
 */

import { CALLS, type CallName, type CallOptions, type ValidatedRequest } from '../api/sandbox-calls.ts';
import { hasEnded } from '../api/states.ts';
import type { Ledger, TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { formatDuration } from '../primitives/units.ts';
import { validate } from '../primitives/validate.ts';
import { describeSandboxEnd } from './live-sandbox.ts';
import type { LocalSandboxes, SandboxName } from './local-sandboxes.ts';
import { type CallHandlers, sandboxEndedError } from './session.ts';

/** A waiting call reads the ledger again this often, even if it has heard of no change. */
const RECHECK_INTERVAL_MS = 200;

/** A call as it travels between replicas. */
export interface CallEnvelope extends SandboxName {
  keyId: string;
  name: CallName;
  request: unknown;
  /** How long to wait for a sandbox that is queued, starting or waiting for adoption. */
  waitMs: number;
}

interface RouterOptions {
  ledger: Ledger;
  localSandboxes: LocalSandboxes;
  /** The id of this process's worker. */
  ownWorkerId: string;
  forward(peer: PeerReplica, envelope: CallEnvelope, options: CallOptions): Promise<unknown>;
}

/** Another worker, and the address at which it takes forwarded calls. */
export interface PeerReplica {
  worker: string;
  address: string;
}

/** The sandbox was not ready within the time that the call could wait. */
export class SandboxNotUpError extends CofferdamError {
  constructor({ id, waitMs }: CallEnvelope) {
    super('unavailable', `The sandbox ${quote(id)} did not come up within ${formatDuration(waitMs)}.`);
  }
}

export async function findSandbox(ledger: Ledger, { tenant, id }: SandboxName): Promise<TaskEntry> {
  const entry = await ledger.tasks.get(tenant, id);
  if (entry?.task.type === 'sandbox') return entry;
  throw new CofferdamError('not_found', `There is no sandbox ${quote(id)}.`);
}

export function checkNotEnded({ task: { id, state, result } }: TaskEntry): void {
  if (hasEnded(state))
    throw sandboxEndedError(id, describeSandboxEnd(result?.reason ?? 'error', result?.error));
}

export function createRouter({ ledger, localSandboxes, ownWorkerId, forward }: RouterOptions) {
  /** Returns undefined for a worker that has not published its address yet. */
  async function addressOf(worker: string, { id }: SandboxName): Promise<string | undefined> {
    const entry = (await ledger.workers.list()).find(({ report }) => report.id === worker);
    if (entry) return entry.report.address;
    const message = `The sandbox ${quote(id)} is held by ${worker}, which takes no calls from other processes.`;
    throw new CofferdamError('unavailable', message);
  }

  /** Serves the call in this process. Returns undefined if this process is not connected to the sandbox. */
  function callLocally<Name extends CallName>(
    envelope: CallEnvelope & { name: Name },
    options: CallOptions,
  ): Promise<unknown> | undefined {
    const name: Name = envelope.name;
    const handler: CallHandlers[Name] | undefined = localSandboxes.get(envelope)?.[name];
    if (!handler) return undefined;
    const request = validate(CALLS[name].request, envelope.request) as ValidatedRequest<Name>;
    return handler(request, { ...options, keyId: envelope.keyId });
  }

  async function locateAndCall(
    envelope: CallEnvelope,
    options: CallOptions,
    mayForward: boolean,
  ): Promise<unknown> {
    const deadline = performance.now() + envelope.waitMs;
    const { wakeup, unwatch } = localSandboxes.watch(envelope);
    try {
      for (;;) {
        const entry = await findSandbox(ledger, envelope);
        // The sandbox may have come up in this process while the ledger was being read.
        const localReply = callLocally(envelope, options);
        if (localReply) return localReply;
        checkNotEnded(entry);

        // A sandbox that no worker has claimed is waited for here, like one that this worker is still starting.
        const { holder: worker = ownWorkerId } = entry;
        const remainingMs = Math.round(deadline - performance.now());
        if (worker !== ownWorkerId && !mayForward)
          throw new CofferdamError('unavailable', 'The sandbox has just changed hands.', { retryAfter: 1 });
        const address = worker === ownWorkerId ? undefined : await addressOf(worker, envelope);
        if (address)
          return forward({ worker, address }, { ...envelope, waitMs: Math.max(0, remainingMs) }, options);
        if (remainingMs <= 0) throw new SandboxNotUpError(envelope);
        await wakeup.sleep(Math.min(remainingMs, RECHECK_INTERVAL_MS), options.signal);
        options.signal?.throwIfAborted();
      }
    } finally {
      unwatch();
    }
  }

  return async (envelope: CallEnvelope, options: CallOptions, { mayForward = true } = {}) =>
    callLocally(envelope, options) ?? locateAndCall(envelope, options, mayForward);
}

export type Router = ReturnType<typeof createRouter>;
