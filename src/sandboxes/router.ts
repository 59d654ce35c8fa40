/** Takes a call to its sandbox, wherever that is held. */

import { CALLS, type CallName, type CallOptions } from '../api/sandbox-calls.ts';
import { hasEnded } from '../api/states.ts';
import type { Ledger, TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { formatDuration } from '../primitives/units.ts';
import { validate } from '../primitives/validate.ts';
import { explain } from './live-sandbox.ts';
import type { LocalSandboxes, SandboxName } from './local-sandboxes.ts';
import { ended } from './session.ts';

/** The longest that we trust the ledger to tell us of a change. */
const POLL = 200;

/** A call as it travels between replicas. */
export interface Envelope extends SandboxName {
  keyId: string;
  name: CallName;
  request: unknown;
  /** How long to wait for a sandbox that is queued, starting or changing hands. */
  waitMs: number;
}

interface RouterOptions {
  ledger: Ledger;
  holdings: LocalSandboxes;
  /** The id of this process's worker. */
  self: string;
  forward(holder: Holder, envelope: Envelope, options: CallOptions): Promise<unknown>;
}

export interface Holder {
  worker: string;
  address: string;
}

export class NotUp extends CofferdamError {
  constructor({ id, waitMs }: Envelope) {
    super('unavailable', `The sandbox ${quote(id)} did not come up within ${formatDuration(waitMs)}.`);
  }
}

export async function findSandbox(ledger: Ledger, { tenant, id }: SandboxName): Promise<TaskEntry> {
  const entry = await ledger.tasks.get(tenant, id);
  if (entry?.task.type === 'sandbox') return entry;
  throw new CofferdamError('not_found', `There is no sandbox ${quote(id)}.`);
}

export function checkNotEnded({ task: { id, state, result } }: TaskEntry): void {
  if (hasEnded(state)) throw ended(id, explain(result?.reason ?? 'error', result?.error));
}

export function createRouter({ ledger, holdings, self, forward }: RouterOptions) {
  async function addressOf(worker: string, { id }: SandboxName): Promise<string | undefined> {
    const known = (await ledger.workers.list()).find(({ report }) => report.id === worker);
    if (known) return known.report.address;
    const message = `The sandbox ${quote(id)} is held by ${worker}, which takes no calls from other processes.`;
    throw new CofferdamError('unavailable', message);
  }

  function answer(envelope: Envelope, options: CallOptions): Promise<unknown> | undefined {
    const { name, request, keyId } = envelope;
    const handler = holdings.get(envelope)?.[name];
    return handler?.(validate(CALLS[name].request, request) as never, { ...options, keyId });
  }

  async function seek(envelope: Envelope, options: CallOptions, mayForward: boolean): Promise<unknown> {
    const deadline = performance.now() + envelope.waitMs;
    const [bell, unwatch] = holdings.watch(envelope);
    try {
      for (;;) {
        const entry = await findSandbox(ledger, envelope);
        const answered = answer(envelope, options);
        if (answered) return answered;
        checkNotEnded(entry);

        const { holder: worker = self } = entry;
        const left = Math.round(deadline - performance.now());
        if (worker !== self && !mayForward)
          throw new CofferdamError('unavailable', 'The sandbox has just changed hands.', { retryAfter: 1 });
        const address = worker === self ? undefined : await addressOf(worker, envelope);
        if (address) return forward({ worker, address }, { ...envelope, waitMs: Math.max(0, left) }, options);
        if (left <= 0) throw new NotUp(envelope);
        await bell.sleep(Math.min(left, POLL), options.signal);
        options.signal?.throwIfAborted();
      }
    } finally {
      unwatch();
    }
  }

  /** A call into a sandbox that is held here does not wait for the ledger. No call is forwarded twice. */
  return async (envelope: Envelope, options: CallOptions, { mayForward = true } = {}) =>
    answer(envelope, options) ?? seek(envelope, options, mayForward);
}

export type Router = ReturnType<typeof createRouter>;
