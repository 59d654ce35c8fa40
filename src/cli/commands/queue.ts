import type { Queue } from '../../api/reports.ts';
import { withApi } from '../connect.ts';
import type { CommonOptions } from '../declaration.ts';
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

async function pauseOrResume(
  action: 'pause' | 'resume',
  name: string,
  options: CommonOptions,
): Promise<void> {
  const queue = await withApi(options, (api) => api.queues[action](name));
  if (options.json) return printJson(queue);
  await printLine(`${queue.name}  ${stateOf(queue)}, with ${queue.depth} queued`);
}

export const pause = ([name]: [string], options: CommonOptions) => pauseOrResume('pause', name, options);
export const resume = ([name]: [string], options: CommonOptions) => pauseOrResume('resume', name, options);
