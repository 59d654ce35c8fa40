/** Retries and purges dead tasks in bulk. A task is dead when it has used up its retries. */
import type { Api, DeadFilter } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import type { Page } from '../api/page.ts';
import { deadQuery } from '../api/queries.ts';
import type { Paging, TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError, codeOf, messageOf } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { auditRefusal } from './refusals.ts';
import { mayUseTask } from './rights.ts';

/** One commit retries or purges at most this many dead tasks, so that other writes are not kept waiting. */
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

  /** Gives the uids of the tasks that the key's rights and the current policy allow, and adds the others to `skipped`. */
  async function retryableAmong(entries: TaskEntry[], skipped: Set<string>): Promise<string[]> {
    const allowed: string[] = [];
    for (const { uid, task } of entries) {
      if (mayUseTask(by, task) && !(await admission.findPolicyError(task))) allowed.push(uid);
      else skipped.add(uid);
    }
    return allowed;
  }

  /**
   * Adds the descendants that were cancelled because these tasks died. A child is a task that names its parent in
   * `after`, and waits for it.
   */
  async function withDescendants(dead: string[], skipped: Set<string>): Promise<string[]> {
    const family = new Set(dead);
    const unvisited = [dead];
    for (let parents = unvisited.pop(); parents; parents = unvisited.pop()) {
      for await (const children of cancelledChildrenOf(parents)) {
        const found = await retryableAmong(
          children.filter(({ uid }) => !family.has(uid)),
          skipped,
        );
        for (const uid of found) family.add(uid);
        if (found.length > 0) unvisited.push(found);
      }
    }
    return [...family];
  }

  const cancelledChildrenOf = (parents: string[]) =>
    batchesOf((paging) => ledger.deadLetters.listCancelledChildren(parents, paging));

  async function retry(filter: DeadFilter = {}) {
    let count = 0;
    const skipped = new Set<string>();

    /**
     * Retries dead tasks in one commit with their descendants, so that none of those is left behind. A batch that
     * does not fit in the queue is split, so that as many as fit are retried.
     */
    async function retryBatch(dead: string[]): Promise<void> {
      try {
        const uids = await withDescendants(dead, skipped);
        const retried = new Set(await ledger.deadLetters.retry(by, uids, admission.maxQueued));
        count += dead.filter((uid) => retried.has(uid)).length;
      } catch (error) {
        if (codeOf(error) !== 'queue_full') throw error;
        if (dead.length === 1) return stopAtFullQueue(error, count);
        const middle = dead.length >> 1;
        await retryBatch(dead.slice(0, middle));
        await retryBatch(dead.slice(middle));
      }
    }

    for await (const dead of deadTasks(filter)) await retryBatch(await retryableAmong(dead, skipped));
    return { count, ...(skipped.size > 0 && { skipped: skipped.size }) };
  }

  async function stopAtFullQueue(cause: unknown, count: number): Promise<never> {
    const message = `The retry stopped after ${count} dead tasks, and the rest are still dead. ${messageOf(cause)}`;
    const error = new CofferdamError('queue_full', message, { retryAfter: 5 });
    await auditRefusal(ledger, by, 'retry', error);
    throw error;
  }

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
