import type { Actor, NewTask, SubmitOptions, Submitted } from '../ledger.ts';
import { idTaken, unknownParent } from '../refusals.ts';
import { applyParentStates, propagateEnds } from './dependents.ts';
import { checkQueueLimit, type Depths, storedDepths } from './queue-limit.ts';
import { FULL_TASKS, type FullTaskRow, PARENTS, SELECT_TASKS, type TaskRow, toEntry } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { insertTask, startAttempt } from './transitions.ts';

/** A large batch is sent in parts, so that Postgres stores one part while we prepare the next. */
const TASKS_PER_SEND = 200;

interface Submission extends SubmitOptions {
  by: Actor;
  tasks: NewTask[];
}

export const sizeOfSubmission = ({ tasks }: Submission) =>
  tasks.reduce((sum, { body, snapshot }) => sum + 2000 + body.length + (snapshot.payload?.size ?? 0), 0);

/**
 * What a tenant has in the ledger already. `known` holds the tasks that are being submitted again, and `parents`
 * those that are named in `after`. Both are keyed by task id.
 */
interface TenantState {
  depths: Depths;
  known: Map<string, FullTaskRow>;
  parents: Map<string, TaskRow>;
  /** The ids that are named in `after`. */
  named: Set<string>;
}

/**
 * Stores the tasks of many submissions. If two transactions insert the same new id, one violates the unique index
 * of ids, and finds the other's task when it is retried.
 */
export async function submit(tx: Transaction, submissions: Submission[]): Promise<Submitted[][]> {
  const tasksByTenant = new Map<string, NewTask[]>();
  for (const { by, tasks } of submissions)
    if (!tasksByTenant.get(by.tenant)?.push(...tasks)) tasksByTenant.set(by.tenant, [...tasks]);
  const states = new Map<string, TenantState>();
  const [uids] = await Promise.all([
    tx.newUids(submissions.reduce((sum, { tasks }) => sum + tasks.length, 0)),
    ...[...tasksByTenant].map(async ([tenant, tasks]) =>
      states.set(tenant, await readTenantState(tx, tenant, tasks)),
    ),
  ]);

  let added = 0;
  const limits = new Map<string, number>();
  const submitted: Submitted[][] = [];
  for (const { by, tasks, claim, maxQueued } of submissions) {
    const state = states.get(by.tenant) as TenantState;
    const { known, parents, named } = state;
    const entries: Submitted[] = [];
    submitted.push(entries);
    for (const [index, task] of tasks.entries()) {
      const existing = task.digest ? known.get(task.id) : undefined;
      if (existing && existing.digest !== task.digest) throw idTaken(task.id, index);
      if (existing) {
        entries.push({ created: false, ...toEntry(existing) });
        continue;
      }

      const row = insertTask(tx, by, uids[added++] as number, task);
      if (task.after.length > 0) linkToParents(tx, by, row, parentsOf(task, index, parents));
      else if (claim) startAttempt(tx, row, claim);
      if (!claim || task.onEnd) limits.set(by.tenant, maxQueued);
      if (task.digest) known.set(task.id, row);
      if (named.has(task.id)) parents.set(task.id, row);
      entries.push({ uid: `${row.uid}`, task: toEntry(row).task, created: true });
      if (added % TASKS_PER_SEND === 0) await tx.send();
    }
  }
  // Do this before checking the limits. A task whose parent has failed is cancelled at once, and the task that
  // calls its webhook counts towards the limit too.
  await propagateEnds(tx);
  for (const tenant of [...limits.keys()].sort())
    await checkQueueLimit(tx, tenant, limits.get(tenant) as number, states.get(tenant)?.depths);
  return submitted;
}

async function readTenantState(tx: Transaction, tenant: string, tasks: NewTask[]): Promise<TenantState> {
  // Look up only the tasks that have a digest. The others have an id that was just generated, so they cannot exist
  // yet.
  const ids = tasks.filter(({ digest }) => digest).map(({ id }) => id);
  const after = tasks.flatMap((task) => task.after);
  const [depths, known, parents] = await Promise.all([
    storedDepths(tx, tenant),
    ids.length
      ? tx.all<FullTaskRow>(`SELECT * FROM ${FULL_TASKS} WHERE tenant = ? AND id = ANY(?)`, tenant, ids)
      : [],
    after.length
      ? tx.lockTasks(
          `${SELECT_TASKS} WHERE task_specs.tenant = ? AND id = ANY(?) FOR UPDATE OF tasks`,
          tenant,
          after,
        )
      : [],
  ]);
  const byId = <Row extends TaskRow>(rows: Row[]) => new Map(rows.map((row) => [row.id, row]));
  return { depths, known: byId(known), parents: byId(parents), named: new Set(after) };
}

/** Finds the tasks that are named in `after`. A parent must exist before its child, which rules out a cycle. */
function parentsOf({ after }: NewTask, index: number, tasksById: TenantState['parents']): TaskRow[] {
  const parents = after.map((id, place) => {
    const parent = tasksById.get(id);
    if (!parent) throw unknownParent(id, index, place);
    return parent;
  });
  return [...new Set(parents)];
}

function linkToParents(tx: Transaction, by: Actor, child: TaskRow, parents: TaskRow[]): void {
  for (const parent of parents) {
    tx.insert(PARENTS, { child: child.uid, parent: parent.uid });
    if (!parent.is_awaited) tx.changeTask(parent, { is_awaited: 1 });
  }
  applyParentStates(tx, by.id, child, parents);
}
