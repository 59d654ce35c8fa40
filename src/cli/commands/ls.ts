import { shorten } from '../../primitives/errors.ts';
import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { commandOf, outcomeOf, printPage } from '../describe.ts';
import type { LS } from './ls.declaration.ts';

export async function ls(_args: [], options: OptionsOf<typeof LS.ls>): Promise<void> {
  const { state, type, queue, search, limit, cursor } = options;
  const page = await withApi(options, (api) =>
    api.list(asApiInput({ state, type, queue, search, limit, cursor })),
  );
  await printPage(page, options.json, {
    ID: (task) => task.id,
    TYPE: (task) => task.type,
    STATE: (task) => task.state,
    RESULT: outcomeOf,
    CREATED: (task) => task.createdAt.replace(/\.\d+/, ''),
    COMMAND: (task) => shorten(commandOf(task), 50),
  });
}
