import type { Api } from '../api/api.ts';
import type { Task } from '../api/task.ts';
import { messageOf } from '../primitives/errors.ts';
import { withApi } from './connect.ts';
import type { CommonOptions } from './declaration.ts';
import { printStates } from './describe.ts';
import { say } from './print.ts';

/** Applies `change` to every task, even if some fail, and returns the exit code. */
export function changeEach(
  ids: string[],
  options: CommonOptions,
  change: (api: Api, id: string) => Promise<Task>,
) {
  return withApi(options, async (api) => {
    const changed: Task[] = [];
    for (const id of ids) {
      try {
        changed.push(await change(api, id));
      } catch (error) {
        await say(messageOf(error));
      }
    }
    if (changed.length > 0) await printStates(changed, options.json);
    return changed.length === ids.length ? 0 : 1;
  });
}
