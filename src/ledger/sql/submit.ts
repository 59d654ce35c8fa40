import type { Actor, NewTask, SubmitOptions, Submitted } from '../ledger.ts';
import { idTaken, unknownParent } from '../refusals.ts';
import { applyParentStates, propagateEnds } from './dependents.ts';
import { checkQueueLimit } from './queue-limit.ts';
import { FULL_TASKS, type FullTaskRow, type LaneRow, PARENTS, type TaskRow, toEntry } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { insertTask, startAttempt } from './transitions.ts';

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
  lanes(): LaneRow[];
  known: Map<string, FullTaskRow>;
  parents: Map<string, TaskRow>;
}

/**
 * Stores the tasks of many submissions. If two transactions insert the same new id, one violates the unique index
 * of ids, and finds the other's task when it is retried.
 */
export async function submit(tx: Transaction, submissions: Submission[]): Promise<Submitted[][]> {
  const tenants = [...new Set(submissions.map(({ by }) => by.tenant))].sort();
  const tasksOf = (tenant: string) =>
    submissions.flatMap(({ by, tasks }) => (by.tenant === tenant ? tasks : []));
  const [uids, states] = await Promise.all([
    tx.newUids(submissions.reduce((sum, { tasks }) => sum + tasks.length, 0)),
    Promise.all(tenants.map((tenant) => readTenantState(tx, tenant, tasksOf(tenant)))),
  ]);

  let nextUidIndex = 0;
  const limits = new Map<TenantState, number>();
  const submitted = submissions.map(({ by, tasks, claim, maxQueued }) => {
    const state = states[tenants.indexOf(by.tenant)] as TenantState;
    const { known, parents } = state;
    return tasks.map((task, index) => {
      const existing = known.get(task.id);
      if (existing && existing.digest !== task.digest) throw idTaken(task.id, index);
      if (existing) return { created: false, ...toEntry(existing) };

      const row = insertTask(tx, by, uids[nextUidIndex++] as number, task);
      if (task.after.length > 0) linkToParents(tx, by, row, parentsOf(task, index, parents));
      else if (claim) startAttempt(tx, row, claim);
      if (!claim || task.onEnd) limits.set(state, maxQueued);
      known.set(task.id, row);
      parents.set(task.id, row);
      return { uid: `${row.uid}`, task: toEntry(row).task, created: true };
    });
  });
  // Do this before checking the limits. A task whose parent has failed is cancelled at once, and the task that
  // calls its webhook counts towards the limit too.
  await propagateEnds(tx);
  for (const [index, state] of states.entries()) {
    const maxQueued = limits.get(state);
    const tenant = tenants[index] as string;
    if (maxQueued !== undefined) await checkQueueLimit(tx, tenant, maxQueued, state.lanes(), tasksOf(tenant));
  }
  return submitted;
}

async function readTenantState(tx: Transaction, tenant: string, tasks: NewTask[]): Promise<TenantState> {
  // Look up only the tasks that have a digest. The others have an id that was just generated, so they cannot exist
  // yet.
  const ids = tasks.filter(({ digest }) => digest).map(({ id }) => id);
  const after = tasks.flatMap((task) => task.after);
  const [lanes, known, parents] = await Promise.all([
    tx.readLanes('tenant', tenant),
    ids.length
      ? tx.all<FullTaskRow>(`SELECT * FROM ${FULL_TASKS} WHERE tenant = ? AND id = ANY(?)`, tenant, ids)
      : [],
    after.length
      ? tx.lockTasks('SELECT * FROM tasks WHERE tenant = ? AND id = ANY(?) FOR UPDATE', tenant, after)
      : [],
  ]);
  const byId = <Row extends TaskRow>(rows: Row[]) => new Map(rows.map((row) => [row.id, row]));
  return { lanes, known: byId(known), parents: byId(parents) };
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
