import { setMaxListeners } from 'node:events';
import type { Api, WaitOptions } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { OPERATIONS } from '../api/operations/index.ts';
import { eventQuery, logQuery, taskQuery, waitQuery } from '../api/queries.ts';
import type { Task } from '../api/task.ts';
import type { TaskEntry } from '../ledger/ledger.ts';
import { type Events, matches } from '../monitoring/events.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { WebhookKeys } from '../secrets/webhook-keys.ts';
import type { Admission } from './admission.ts';
import { type AuditParts, auditApi } from './audit.ts';
import { deadLettersApi } from './dead-letters.ts';
import { keysApi } from './keys.ts';
import { enforceRights, eventsAsSeenBy, taskAsSeenBy } from './rights.ts';
import { schedulesApi } from './schedules.ts';
import { requireTask, type TaskWatcher } from './task-watcher.ts';
import { waitingFor } from './waiting.ts';
import { webhookSecretsApi } from './webhook-secrets.ts';
import { currentWorkers, type WorkerParts, workersApi } from './workers.ts';

interface ApiParts extends WorkerParts, AuditParts {
  webhookKeys: WebhookKeys;
  events: Events;
  admission: Admission;
  follower: TaskWatcher;
}

/** Every input is checked here, so the HTTP routes and the library refuse the same things in the same words. */
export function apiFor(by: Principal, parts: ApiParts): Omit<Api, 'sandboxes'> {
  const { ledger, admission, follower, events, worker, registry } = parts;
  const { tenant } = by;
  const get = async (id: string) => requireTask(await ledger.tasks.get(tenant, id), id);
  const waiter = ({ signal, ...query }: WaitOptions = {}) => {
    const deadline = performance.now() + (validate(waitQuery, query).wait ?? 0);
    return (entry: TaskEntry) => follower.untilEnded(tenant, entry, deadline, signal);
  };

  async function explained(uid: string, task: Task): Promise<Task> {
    const situation = await ledger.tasks.waitStatus(uid);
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

  const api: Omit<Api, 'sandboxes'> = {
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
      return taskAsSeenBy(by, task.state === 'queued' ? await explained(entry.uid, task) : task);
    },
    async list(query = {}) {
      const page = await ledger.tasks.list(tenant, validate(taskQuery, query));
      return { ...page, items: page.items.map((task) => taskAsSeenBy(by, task)) };
    },
    logs: (id, { signal, ...query } = {}) => follower.output(tenant, id, validate(logQuery, query), signal),
    async file(id, path) {
      const bytes = await ledger.tasks.readFile((await get(id)).uid, path);
      if (bytes) return bytes;
      throw new CofferdamError('not_found', `The task ${quote(id)} has no output file ${quote(path)}.`);
    },
    cancel: async (id) => waiter({ wait: '10s' })(requireTask(await ledger.tasks.cancel(by, id), id)),
    retry: (id) => admission.readmit(by, id),
    heartbeat: async (id) => requireTask(await ledger.tasks.heartbeat(tenant, id), id).task,
    deadLetters: deadLettersApi(by, parts),
    schedules: schedulesApi(by, parts),
    async events({ signal, ...query } = {}) {
      const filter = validate(eventQuery, query);
      const subscription = events.subscribe(
        (event) => ('tenant' in event ? event.tenant === tenant : by.admin) && matches(filter, event),
        { signal, hearsOthers: true },
      );
      return eventsAsSeenBy(by, subscription, ledger);
    },
    whoami: async () => ({ id: by.id, tenant, types: by.types, admin: by.admin }),
    ...webhookSecretsApi(by, parts.webhookKeys),
    ...workersApi(by, parts),
    ...auditApi(by, parts),
    keys: keysApi(ledger, by),
  };
  return enforceRights(api, OPERATIONS, by, ledger);
}
