/**
 * The operations on sandboxes, by id, for one caller. Together they are called a port, in the sense of an
 * interface. The HTTP routes call them, and handle.ts wraps them in objects for programs. A sandbox is a task of
 * the type `sandbox`: creating one submits that task, renewing it sends a heartbeat, and removing it cancels the
 * task.
 */

import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { SANDBOX_OPERATIONS } from '../api/operations/sandboxes.ts';
import { createQuery, renewalSchema, sandboxQuery } from '../api/sandbox.ts';
import type { CallReply, SandboxPort } from '../api/sandbox-calls.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError, invalid } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { validate } from '../primitives/validate.ts';
import type { Admission } from '../service/admission.ts';
import { checkType, enforceRights } from '../service/rights.ts';
import { checkNotEnded, findSandbox, type Router, SandboxNotUpError } from './router.ts';

/**
 * How long a call waits for its sandbox. This is long enough for another worker to take over a pod whose worker
 * has gone, and shorter than clients' timeouts.
 */
const CALL_WAIT_MS = 30 * SECOND;

interface PortParts {
  ledger: Ledger;
  admission: Admission;
  route: Router;
}

export function sandboxPort(
  by: Principal,
  tasks: Pick<Api, 'get' | 'cancel'>,
  { ledger, admission, route }: PortParts,
): SandboxPort {
  const { tenant, id: keyId } = by;
  const find = (id: string) => findSandbox(ledger, { tenant, id });

  /** Cancels a new sandbox that did not come up, so that it does not start later for nobody. Throws the reason. */
  async function cancelFailedStart(id: string, error: unknown): Promise<never> {
    const { waitingFor } = await tasks.get(id);
    await ledger.tasks.cancel(by, id);
    if (!(error instanceof SandboxNotUpError) || !waitingFor) throw error;
    throw new CofferdamError('unavailable', `${error.message} It was waiting for ${waitingFor}.`);
  }

  const port: SandboxPort = {
    async create(spec = {}, { signal, ...query } = {}) {
      const { wait: waitMs } = validate(createQuery, query);
      const startedAt = performance.now();
      const { task, created } = await admission.admit(by, toTaskSpec(spec));
      const { id } = task;
      try {
        // Wait for the sandbox by listing its commands. That changes nothing, and like any call it returns only
        // once the sandbox is up.
        await route({ tenant, id, keyId, name: 'commands', request: {}, waitMs }, { signal });
      } catch (error) {
        // Do not cancel a sandbox that already existed under this id.
        if (!created) throw error;
        await cancelFailedStart(id, error);
      }
      // A sandbox ends when its lease runs out without a heartbeat. Renew the lease after a slow start, so that
      // the tenant does not lose that time.
      if (performance.now() - startedAt > SECOND) await ledger.tasks.heartbeat(tenant, id);
      return (await find(id)).task;
    },

    async get(id) {
      const { task } = await find(id);
      // For a queued task, use `tasks.get`, which adds what the task is waiting for.
      return task.state === 'queued' ? tasks.get(id) : task;
    },

    list: async (query = {}) =>
      ledger.tasks.list(tenant, { ...validate(sandboxQuery, query), type: 'sandbox' }),

    async renew(id, renewal = {}) {
      const { lease } = validate(renewalSchema, renewal);
      const entry = await find(id);
      checkNotEnded(entry);
      const renewed = await ledger.tasks.heartbeat(tenant, id, lease);
      return (renewed ?? entry).task;
    },

    remove: (id) => find(id).then(() => tasks.cancel(id)),

    /** Returns the function that makes command and file calls into one sandbox. */
    into: (id) => async (name, request, options) => {
      checkType(by, 'sandbox');
      const { bytes, signal } = options ?? {};
      const envelope = { tenant, id, keyId, name, request, waitMs: CALL_WAIT_MS };
      return (await route(envelope, { bytes, signal })) as CallReply<typeof name>;
    },
  };
  return enforceRights(port, SANDBOX_OPERATIONS, by, ledger);
}

/**
 * Adds the type to a sandbox's spec. A value that is not an object is passed on unchanged, for admission to refuse.
 */
function toTaskSpec(spec: unknown): unknown {
  if (typeof spec !== 'object' || spec === null || Array.isArray(spec)) return spec;
  if ('type' in spec && spec.type !== 'sandbox')
    throw invalid([{ path: ['type'], message: 'must be "sandbox", or left out' }]);
  return { ...spec, type: 'sandbox' };
}
