import type { TaskQuery } from '../../api/api.ts';
import { shorten } from '../../primitives/errors.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { commandOf, outcomeOf, printPage } from '../describe.ts';

export default async function ls(_args: [], options: CommonOptions & TaskQuery): Promise<void> {
  const { state, type, queue, search, limit, cursor } = options;
  const page = await withApi(options, (api) => api.list({ state, type, queue, search, limit, cursor }));
  await printPage(page, options.json, {
    ID: (task) => task.id,
    TYPE: (task) => task.type,
    STATE: (task) => task.state,
    RESULT: outcomeOf,
    CREATED: (task) => task.createdAt.replace(/\.\d+/, ''),
    COMMAND: (task) => shorten(commandOf(task), 50),
  });
}
