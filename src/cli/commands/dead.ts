import type { DeadFilter, TaskQuery } from '../../api/api.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printJson, printLine } from '../print.ts';
import listTasks from './ls.ts';

export const ls = (args: [], options: CommonOptions & TaskQuery) =>
  listTasks(args, { ...options, state: 'dead' });

const sweep =
  (action: 'retry' | 'purge', done: string) => async (_args: [], options: CommonOptions & DeadFilter) => {
    const swept = await withApi(options, (api) =>
      api.deadLetters[action]({ type: options.type, queue: options.queue }),
    );
    if (options.json) return printJson(swept);
    const skipped = swept.skipped
      ? `; ${swept.skipped} left, for this key's types or the server's limits`
      : '';
    await printLine(`${swept.count} ${done}${skipped}`);
  };

export const retry = sweep('retry', 'queued again');
export const purge = sweep('purge', 'deleted');
