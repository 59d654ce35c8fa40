import { setMaxListeners } from 'node:events';
import type { Entry } from '../../ledger/ledger.ts';
import type { Api, DeadFilter, WaitOptions } from '../../tasks/api.ts';
import { CofferdamError, quote } from '../../tasks/errors.ts';
import type { Principal } from '../../tasks/keys.ts';
import { deadQuery, eventQuery, logQuery, taskQuery, waitQuery } from '../../tasks/queries.ts';
import type { Task } from '../../tasks/task.ts';
import { validate } from '../../tasks/validate.ts';
import { type Events, matches } from '../events.ts';
import type { Vault } from '../vault.ts';
import type { Admission } from './admission.ts';
import { type Follower, found } from './follow.ts';
import { keysApi } from './keys.ts';
import { currentWorkers, type OperationParts, operationsApi } from './operations.ts';
import { type OversightParts, oversightApi } from './oversight.ts';
import { schedulesApi } from './schedules.ts';
import { waitingFor } from './waiting.ts';

interface ApiParts extends OperationParts, OversightParts {
  vault: Vault;
  events: Events;
  admission: Admission;
  follower: Follower;
}

/** Every input is checked here, so the HTTP routes and the library refuse the same things in the same words. */
export function apiFor(by: Principal, parts: ApiParts): Omit<Api, 'sandboxes'> {
  const { ledger, admission, follower, events, vault, worker, registry } = parts;
  const { tenant } = by;
  const get = async (id: string) => found(await ledger.get(tenant, id), id);
  const waiter = ({ signal, ...query }: WaitOptions = {}) => {
    const deadline = performance.now() + (validate(waitQuery, query).wait ?? 0);
    return (entry: Entry) => follower.untilEnded(tenant, entry, deadline, signal);
  };

  async function explained(uid: string, task: Task): Promise<Task> {
    const situation = await ledger.situation(uid);
    if (!situation) return task;
    const live = (await currentWorkers(parts)).filter(
      ({ report, silentMs }) =>
        report.role !== 'api' && report.state !== 'draining' && silentMs < worker.lease.duration,
    );
    const breaker = registry.pools.get(task.type)?.type.processor.breakerFor(situation.lane);
    return {
      ...task,
      waitingFor: waitingFor(
        task,
        situation,
        live.map(({ report }) => report),
        breaker,
      ),
    };
  }

  /** In pieces, so that other writes get their turn. */
  async function sweepDead(action: 'retry' | 'purge', filter: DeadFilter = {}): Promise<{ count: number }> {
    const query = { ...validate(deadQuery, filter), limit: 500 };
    let page = await ledger.sweepDead(by, action, query);
    let count = page.items.length;
    while (page.nextCursor) {
      page = await ledger.sweepDead(by, action, { ...query, cursor: page.nextCursor });
      count += page.items.length;
    }
    return { count };
  }

  return {
    submit: async (spec, options) => waiter(options)(await admission.admit(by, spec)),
    async submitAll(specs, options) {
      const wait = waiter(options);
      if (options?.signal) setMaxListeners(0, options.signal);
      const submitted = await admission.admitAll(by, specs);
      return options?.wait ? Promise.all(submitted.map(wait)) : submitted.map(({ task }) => task);
    },
    async get(id, options) {
      const entry = await get(id);
      const task = await waiter(options)(entry);
      return task.state === 'queued' ? explained(entry.uid, task) : task;
    },
    list: async (query = {}) => ledger.list(tenant, validate(taskQuery, query)),
    logs: (id, { signal, ...query } = {}) => follower.output(tenant, id, validate(logQuery, query), signal),
    async file(id, path) {
      const bytes = await ledger.readFile((await get(id)).uid, path);
      if (bytes) return bytes;
      throw new CofferdamError('not_found', `The task ${quote(id)} has no output file ${quote(path)}.`);
    },
    cancel: async (id) => waiter({ wait: '10s' })(found(await ledger.cancel(by, id), id)),
    retry: async (id) => found(await ledger.retry(by, id), id).task,
    heartbeat: async (id) => found(await ledger.heartbeat(tenant, id), id).task,
    deadLetters: {
      retry: (filter) => sweepDead('retry', filter),
      purge: (filter) => sweepDead('purge', filter),
    },
    schedules: schedulesApi(by, parts),
    async events({ signal, ...query } = {}) {
      const filter = validate(eventQuery, query);
      return events.subscribe(
        (event) => ('tenant' in event ? event.tenant === tenant : by.admin) && matches(filter, event),
        { signal, hearsOthers: true },
      );
    },
    whoami: async () => ({ id: by.id, tenant, types: by.types, admin: by.admin }),
    webhookSecret: async () => ({ secret: `whsec_${vault.webhookKey(tenant).toString('base64')}` }),
    ...operationsApi(by, parts),
    ...oversightApi(by, parts),
    keys: keysApi(ledger, by),
  };
}
