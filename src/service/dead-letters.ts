/** Retries and purges dead tasks in bulk. A task is dead when it has used up its retries. */
import type { Api, DeadFilter } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import type { Page } from '../api/page.ts';
import { deadQuery } from '../api/queries.ts';
import type { Paging, TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { auditRefusal } from './refusals.ts';
import { mayUseTask } from './rights.ts';

/** One commit retries or purges at most this many tasks, so that other writes are not kept waiting. */
const BATCH_SIZE = 500;

async function* batchesOf(list: (paging: Paging) => Promise<Page<TaskEntry>>): AsyncGenerator<TaskEntry[]> {
  let cursor: string | undefined;
  do {
    const page = await list({ limit: BATCH_SIZE, cursor });
    if (page.items.length > 0) yield page.items;
    cursor = page.nextCursor ?? undefined;
  } while (cursor);
}

export function deadLettersApi(by: Principal, { ledger, admission }: ServiceParts): Api['deadLetters'] {
  function deadTasks(filter: DeadFilter): AsyncGenerator<TaskEntry[]> {
    const query = validate(deadQuery, filter);
    return batchesOf((paging) => ledger.deadLetters.list(by.tenant, { ...query, ...paging }));
  }

  async function retry(filter: DeadFilter = {}) {
    let count = 0;
    let skipped = 0;

    /** Retries the tasks that the key's rights and the current policy allow, and returns their uids. */
    async function retryBatch(entries: TaskEntry[]): Promise<string[]> {
      const allowed: string[] = [];
      for (const { uid, task } of entries) {
        if (mayUseTask(by, task) && !(await admission.findPolicyError(task))) allowed.push(uid);
        else skipped++;
      }
      const { retried, isQueueFull } = await ledger.deadLetters.retry(by, allowed, admission.maxQueued);
      // The batch may hold cancelled children (see below), but only dead tasks are counted.
      count += entries.filter(({ uid, task }) => task.state === 'dead' && retried.includes(uid)).length;
      if (!isQueueFull) return retried;
      const message = `The tenant's queue filled up (COFFERDAM_MAX_QUEUED) after ${count} dead tasks had been queued again. Retry the rest once it has room.`;
      const error = new CofferdamError('queue_full', message, { retryAfter: 5 });
      await auditRefusal(ledger, by, 'retry', error);
      throw error;
    }

    for await (const dead of deadTasks(filter)) {
      // A child is a task that waits for a parent, which it names in `after`. The children that were cancelled
      // because a parent died are retried with that parent, and so are their own children.
      const parentBatches = [await retryBatch(dead)];
      for (let parents = parentBatches.pop(); parents; parents = parentBatches.pop()) {
        for await (const children of cancelledChildrenOf(parents))
          parentBatches.push(await retryBatch(children));
      }
    }
    return { count, ...(skipped > 0 && { skipped }) };
  }

  const cancelledChildrenOf = (parents: string[]) =>
    batchesOf((paging) => ledger.deadLetters.listCancelledChildren(parents, paging));

  async function purge(filter: DeadFilter = {}) {
    let count = 0;
    let skipped = 0;
    for await (const dead of deadTasks(filter)) {
      const allowed = dead.filter(({ task }) => mayUseTask(by, task)).map(({ uid }) => uid);
      skipped += dead.length - allowed.length;
      count += await ledger.deadLetters.purge(by, allowed);
    }
    return { count, ...(skipped > 0 && { skipped }) };
  }

  return { retry, purge };
}
