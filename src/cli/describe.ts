/** Formats tasks and pages for people to read. */
import type { Page } from '../api/page.ts';
import type { Enforcement, Task } from '../api/task.ts';
import { MiB } from '../primitives/units.ts';
import { printJson, printTable, say } from './print.ts';

/** This is the longest timeout that a task can have, and close to the longest delay that Node's timers support. */
export const LONGEST_WAIT = '24d';

/** Returns how long `--wait` asks to wait. With no value, the flag means `LONGEST_WAIT`. */
export const waitOf = (flag?: string | true) => (flag === true ? LONGEST_WAIT : flag);

export function outcomeOf({ result }: Pick<Task, 'result'>): string {
  if (!result) return '';
  return result.reason === 'exited' ? `exit ${result.exitCode}` : result.reason;
}

export function commandOf({ spec: { cmd = [], image = '' } }: Pick<Task, 'spec'>): string {
  const quoted = (word: string) =>
    /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
  return (typeof cmd === 'string' ? cmd : cmd.map(quoted).join(' ')) || image;
}

export function enforcementOf(enforcement: Enforcement): string {
  const enforced = Object.entries(enforcement).filter(([, mechanism]) => mechanism !== 'none');
  return enforced.map(([limit, mechanism]) => `${limit} by ${mechanism}`).join(', ') || 'none';
}

export const formatMebibytes = (bytes: number) => `${(bytes / MiB).toFixed(1)}Mi`;

export function printStates(tasks: Task[], json?: boolean): Promise<void> {
  if (json) return printJson(tasks.length === 1 ? tasks[0] : tasks);
  return printTable(tasks.map((task) => [task.id, task.state, outcomeOf(task)]));
}

/** Prints the page as JSON or as a table. `columns` maps each heading to the function that fills its cells. */
export async function printPage<Item>(
  page: Page<Item>,
  json: boolean | undefined,
  columns: Record<string, (item: Item) => string>,
) {
  if (json) return printJson(page);
  const rows = page.items.map((item) => Object.values(columns).map((cell) => cell(item)));
  await printTable([Object.keys(columns), ...rows]);
  if (page.nextCursor) await say(`For the next page, add --cursor ${page.nextCursor}`);
}
