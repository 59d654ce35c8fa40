import type { Api } from '../api/api.ts';
import type { Task } from '../api/task.ts';
import { messageOf } from '../primitives/errors.ts';
import { type CommonOptions, withApi } from './connect.ts';
import { printStates } from './describe.ts';
import { say } from './print.ts';

/** One id that fails does not keep the others from their turn. Gives the exit code. */
export function changeEach(
  ids: string[],
  options: CommonOptions,
  change: (api: Api, id: string) => Promise<Task>,
) {
  return withApi(options, async (api) => {
    const changed: Task[] = [];
    for (const id of ids)
      await change(api, id).then(
        (task) => changed.push(task),
        (error) => say(messageOf(error)),
      );
    if (changed.length > 0) await printStates(changed, options.json);
    return changed.length === ids.length ? 0 : 1;
  });
}
