import type { Queue } from '../../api/reports.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printPage } from '../describe.ts';
import { printJson, printLine } from '../print.ts';

const stateOf = ({ paused }: Queue) => (paused ? 'paused' : 'active');

export async function ls(_args: [], options: CommonOptions): Promise<void> {
  const page = await withApi(options, (api) => api.queues.list());
  await printPage(page, options.json, {
    NAME: (queue) => queue.name,
    STATE: stateOf,
    QUEUED: (queue) => `${queue.depth}`,
  });
}

const turn =
  (action: 'pause' | 'resume') =>
  async ([name]: [string], options: CommonOptions) => {
    const queue = await withApi(options, (api) => api.queues[action](name));
    await (options.json
      ? printJson(queue)
      : printLine(`${queue.name}  ${stateOf(queue)}, with ${queue.depth} queued`));
  };

export const pause = turn('pause');
export const resume = turn('resume');
