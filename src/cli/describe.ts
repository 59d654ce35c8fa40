/** Tasks and pages, as people read them. */
import type { Page } from '../api/page.ts';
import type { Enforcement, Task } from '../api/task.ts';
import { MiB } from '../primitives/units.ts';
import { printJson, printTable, say } from './print.ts';

/** `--wait` with no value. */
export const waitOf = (flag?: string | true) => (flag === true ? '24d' : flag);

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
  const enforced = Object.entries(enforcement).filter(([, by]) => by !== 'none');
  return enforced.map(([limit, by]) => `${limit} by ${by}`).join(', ') || 'none';
}

export const mebibytes = (bytes: number) => `${(bytes / MiB).toFixed(1)}Mi`;

export function printStates(tasks: Task[], json?: boolean): Promise<void> {
  if (json) return printJson(tasks.length === 1 ? tasks[0] : tasks);
  return printTable(tasks.map((task) => [task.id, task.state, outcomeOf(task)]));
}

export async function printPage<Item>(
  page: Page<Item>,
  json: boolean | undefined,
  columns: Record<string, (item: Item) => string>,
) {
  if (json) return printJson(page);
  const rows = page.items.map((item) => Object.values(columns).map((cell) => cell(item)));
  await printTable([Object.keys(columns), ...rows]);
  if (page.nextCursor) await say(`There are more: add --cursor ${page.nextCursor}`);
}
