import { withApi } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { printJson, printLine } from '../print.ts';
import type { DEAD } from './dead.declaration.ts';
import { ls as listTasks } from './ls.ts';

export const ls = (args: [], options: OptionsOf<typeof DEAD.ls>) =>
  listTasks(args, { ...options, state: 'dead' });

async function changeAll(
  action: 'retry' | 'purge',
  pastTense: string,
  options: OptionsOf<typeof DEAD.retry>,
): Promise<void> {
  const { type, queue } = options;
  const result = await withApi(options, (api) => api.deadLetters[action]({ type, queue }));
  if (options.json) return printJson(result);
  const skipped = result.skipped
    ? `; ${result.skipped} skipped, because this key or the server's limits do not allow those tasks`
    : '';
  await printLine(`${result.count} ${pastTense}${skipped}`);
}

export const retry = (_args: [], options: OptionsOf<typeof DEAD.retry>) =>
  changeAll('retry', 'queued again', options);
export const purge = (_args: [], options: OptionsOf<typeof DEAD.purge>) =>
  changeAll('purge', 'deleted', options);
