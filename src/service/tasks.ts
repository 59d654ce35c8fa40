import { setMaxListeners } from 'node:events';
import type { Api, WaitOptions } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { logQuery, taskQuery, waitQuery } from '../api/queries.ts';
import type { Task } from '../api/task.ts';
import type { TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { requireTask } from './require-task.ts';
import { taskAsSeenBy } from './rights.ts';
import { withWaitReason } from './wait-reason.ts';

type TaskMethod =
  'submit' | 'submitAll' | 'get' | 'list' | 'logs' | 'file' | 'cancel' | 'retry' | 'heartbeat';

export function tasksApi(by: Principal, parts: ServiceParts): Pick<Api, TaskMethod> {
  const { ledger, admission, taskWatcher } = parts;
  const { tenant } = by;
  const getEntry = async (id: string) => requireTask(await ledger.tasks.get(tenant, id), id);

  /**
   * Validates the options and starts their deadline. The returned function waits for a task to end, up to that
   * deadline. The two steps are separate so that a bad `wait` is refused before anything is submitted.
   */
  function prepareWait({ signal, ...query }: WaitOptions = {}): (entry: TaskEntry) => Promise<Task> {
    const deadline = performance.now() + (validate(waitQuery, query).wait ?? 0);
    return (entry) => taskWatcher.untilEnded(tenant, entry, deadline, signal);
  }

  return {
    async submit(spec, options) {
      const waitForEnd = prepareWait(options);
      return waitForEnd(await admission.admit(by, spec));
    },
    async submitAll(specs, options) {
      const waitForEnd = prepareWait(options);
      // Lift the limit on listeners. The wait for each task adds one to the signal, which Node would report as a
      // leak.
      if (options?.signal) setMaxListeners(0, options.signal);
      const submitted = await admission.admitAll(by, specs);
      return options?.wait ? Promise.all(submitted.map(waitForEnd)) : submitted.map(({ task }) => task);
    },
    async get(id, options) {
      const entry = await getEntry(id);
      const waitForEnd = prepareWait(options);
      const task = await waitForEnd(entry);
      return taskAsSeenBy(by, task.state === 'queued' ? await withWaitReason(parts, entry.uid, task) : task);
    },
    async list(query = {}) {
      const page = await ledger.tasks.list(tenant, validate(taskQuery, query));
      return { ...page, items: page.items.map((task) => taskAsSeenBy(by, task)) };
    },
    logs: (id, { signal, ...query } = {}) =>
      taskWatcher.output(tenant, id, validate(logQuery, query), signal),
    async file(id, path) {
      const { uid } = await getEntry(id);
      const bytes = await ledger.tasks.readFile(uid, path);
      if (bytes) return bytes;
      throw new CofferdamError('not_found', `The task ${quote(id)} has no output file ${quote(path)}.`);
    },
    async cancel(id) {
      // A running task ends only when its worker has stopped it, so the reply waits a while for that.
      const waitForEnd = prepareWait({ wait: '10s' });
      return waitForEnd(requireTask(await ledger.tasks.cancel(by, id), id));
    },
    retry: (id) => admission.readmit(by, id),
    heartbeat: async (id) => requireTask(await ledger.tasks.heartbeat(tenant, id), id).task,
  };
}
