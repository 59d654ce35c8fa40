/** What one tenant can do with its sandboxes, each of which is a task. */

import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { SANDBOX_OPERATIONS } from '../api/operations/index.ts';
import { createQuery, renewalSchema, sandboxQuery } from '../api/sandbox.ts';
import type { CallReply, SandboxPort } from '../api/sandbox-calls.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError, invalid } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { validate } from '../primitives/validate.ts';
import type { Admission } from '../service/admission.ts';
import { checkType, enforceRights } from '../service/rights.ts';
import { checkNotEnded, findSandbox, NotUp, type Router } from './router.ts';

/** Long enough for a pod to be adopted, and short of any client's patience. */
const TO_COME_UP = 30 * SECOND;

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

  async function giveUp(id: string, error: unknown): Promise<never> {
    const { waitingFor } = await tasks.get(id);
    await ledger.tasks.cancel(by, id);
    if (!(error instanceof NotUp) || !waitingFor) throw error;
    throw new CofferdamError('unavailable', `${error.message} It was waiting for ${waitingFor}.`);
  }

  const port: SandboxPort = {
    async create(spec = {}, { signal, ...query } = {}) {
      const { wait: waitMs } = validate(createQuery, query);
      const startedAt = performance.now();
      const { task, created } = await admission.admit(by, asTask(spec));
      const { id } = task;
      await route({ tenant, id, keyId, name: 'commands', request: {}, waitMs }, { signal }).catch((error) =>
        created ? giveUp(id, error) : Promise.reject(error),
      );
      // A slow start is not the tenant's time.
      if (performance.now() - startedAt > SECOND) await ledger.tasks.heartbeat(tenant, id);
      return (await find(id)).task;
    },

    async get(id) {
      const { task } = await find(id);
      return task.state === 'queued' ? tasks.get(id) : task;
    },

    list: async (query = {}) =>
      ledger.tasks.list(tenant, { ...validate(sandboxQuery, query), type: 'sandbox' }),

    async renew(id, renewal = {}) {
      const { lease } = validate(renewalSchema, renewal);
      const entry = await find(id);
      checkNotEnded(entry);
      return ((await ledger.tasks.heartbeat(tenant, id, lease)) ?? entry).task;
    },

    remove: (id) => find(id).then(() => tasks.cancel(id)),

    into: (id) => async (name, request, options) => {
      checkType(by, 'sandbox');
      const { bytes, signal } = options ?? {};
      const envelope = { tenant, id, keyId, name, request, waitMs: TO_COME_UP };
      return (await route(envelope, { bytes, signal })) as CallReply<typeof name>;
    },
  };
  return enforceRights(port, SANDBOX_OPERATIONS, by, ledger);
}

/** What is no object is left for admission to refuse. */
function asTask(spec: unknown): unknown {
  if (typeof spec !== 'object' || spec === null || Array.isArray(spec)) return spec;
  if ('type' in spec && spec.type !== 'sandbox')
    throw invalid([{ path: ['type'], message: 'must be "sandbox", or left out' }]);
  return { ...spec, type: 'sandbox' };
}
