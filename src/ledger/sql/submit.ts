import type { Actor, NewTask, SubmitOptions, Submitted } from '../ledger.ts';
import { idTaken, unknownParent } from '../refusals.ts';
import { heedParents, tellDependents } from './dependents.ts';
import { checkQueueLimit } from './queue-limit.ts';
import { FULL_TASKS, type FullTaskRow, type LaneRow, PARENTS, type TaskRow, toEntry } from './rows.ts';
import type { Transaction } from './transaction.ts';
import { insert, start } from './transitions.ts';

interface Submission extends SubmitOptions {
  by: Actor;
  tasks: NewTask[];
}

export const sizeOfSubmission = ({ tasks }: Submission) =>
  tasks.reduce((sum, { body, snapshot }) => sum + 2000 + body.length + (snapshot.payload?.size ?? 0), 0);

/** What a tenant has already. Its tasks are by id: those submitted again, and those named as parents. */
interface TenantState {
  lanes(): LaneRow[];
  known: Map<string, FullTaskRow>;
  parents: Map<string, TaskRow>;
}

/** Two transactions that bring one new id collide on its index, and the loser finds it known on its next try. */
export async function submit(tx: Transaction, submissions: Submission[]): Promise<Submitted[][]> {
  const tenants = [...new Set(submissions.map(({ by }) => by.tenant))].sort();
  const tasksOf = (tenant: string) =>
    submissions.flatMap(({ by, tasks }) => (by.tenant === tenant ? tasks : []));
  const [uids, holdings] = await Promise.all([
    tx.newUids(submissions.reduce((sum, { tasks }) => sum + tasks.length, 0)),
    Promise.all(tenants.map((tenant) => lookUp(tx, tenant, tasksOf(tenant)))),
  ]);

  let used = 0;
  const limits = new Map<TenantState, number>();
  const submitted = submissions.map(({ by, tasks, claim, maxQueued }) => {
    const own = holdings[tenants.indexOf(by.tenant)] as TenantState;
    const { known, parents } = own;
    return tasks.map((task, index) => {
      const twin = known.get(task.id);
      if (twin && twin.digest !== task.digest) throw idTaken(task.id, index);
      if (twin) return { created: false, ...toEntry(twin) };

      const row = insert(tx, by, uids[used++] as number, task);
      if (task.after.length > 0) bind(tx, by, row, parentsOf(task, index, parents));
      else if (claim) start(tx, row, claim);
      if (!claim || task.onEnd) limits.set(own, maxQueued);
      known.set(task.id, row);
      parents.set(task.id, row);
      return { uid: `${row.uid}`, task: toEntry(row).task, created: true };
    });
  });
  // A task whose parent has failed ends at once, and the call of its webhook then needs a place.
  await tellDependents(tx);
  for (const [index, own] of holdings.entries()) {
    const maxQueued = limits.get(own);
    if (maxQueued !== undefined) await checkQueueLimit(tx, tenants[index] as string, maxQueued, own.lanes());
  }
  return submitted;
}

async function lookUp(tx: Transaction, tenant: string, tasks: NewTask[]): Promise<TenantState> {
  // A task with no digest got its id from us, just now.
  const ids = tasks.filter(({ digest }) => digest).map(({ id }) => id);
  const after = tasks.flatMap((task) => task.after);
  const [lanes, known, parents] = await Promise.all([
    tx.lanes('tenant', tenant),
    ids.length
      ? tx.all<FullTaskRow>(`SELECT * FROM ${FULL_TASKS} WHERE tenant = ? AND id = ANY(?)`, tenant, ids)
      : [],
    after.length
      ? tx.lock('SELECT * FROM tasks WHERE tenant = ? AND id = ANY(?) FOR UPDATE', tenant, after)
      : [],
  ]);
  const byId = <Row extends TaskRow>(rows: Row[]) => new Map(rows.map((row) => [row.id, row]));
  return { lanes, known: byId(known), parents: byId(parents) };
}

/** Parents must exist first, which rules out a cycle. */
function parentsOf({ after }: NewTask, index: number, named: TenantState['parents']): TaskRow[] {
  const parents = after.map((id, place) => {
    const parent = named.get(id);
    if (!parent) throw unknownParent(id, index, place);
    return parent;
  });
  return [...new Set(parents)];
}

function bind(tx: Transaction, by: Actor, child: TaskRow, parents: TaskRow[]): void {
  for (const parent of parents) {
    tx.insert(PARENTS, { child: child.uid, parent: parent.uid });
    if (!parent.is_awaited) tx.change(parent, { is_awaited: 1 });
  }
  heedParents(tx, by.id, child, parents);
}
