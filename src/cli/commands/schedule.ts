import type { Page } from '../../api/page.ts';
import type { Schedule } from '../../api/schedule.ts';
import type { TaskSpec } from '../../api/spec.ts';
import { CofferdamError, shorten } from '../../primitives/errors.ts';
import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { CommonOptions, OptionsOf } from '../declaration.ts';
import { commandOf, printPage } from '../describe.ts';
import { printJson, printLine } from '../print.ts';
import { readSpecs } from '../spec-files.ts';
import type { SCHEDULE } from './schedule.declaration.ts';

export async function set(
  [id, cron, file]: [string, string, string?],
  options: OptionsOf<typeof SCHEDULE.set>,
): Promise<void> {
  const specs = await readSpecs(file ? [file] : []);
  if (specs.length > 1)
    throw new CofferdamError('invalid', `A schedule runs one task, but the input has ${specs.length} tasks.`);
  const spec = { id, cron, timezone: options.timezone, task: specs[0]?.value as TaskSpec };
  const schedule = await withApi(options, (api) => api.schedules.set(spec));
  await (options.json ? printJson(schedule) : printLine(`${schedule.id}  next at ${schedule.nextAt}`));
}

export async function ls(_args: [], options: OptionsOf<typeof SCHEDULE.ls>): Promise<void> {
  const page: Page<Schedule> = await withApi(options, (api) =>
    api.schedules.list(asApiInput({ limit: options.limit, cursor: options.cursor })),
  );
  await printPage(page, options.json, {
    ID: (schedule) => schedule.id,
    CRON: (schedule) => schedule.cron,
    ZONE: (schedule) => schedule.timezone,
    NEXT: (schedule) => schedule.nextAt ?? 'never',
    TYPE: (schedule) => schedule.type,
    COMMAND: (schedule) => shorten(commandOf(schedule), 40),
  });
}

export async function rm([id]: [string], options: CommonOptions): Promise<void> {
  const schedule = await withApi(options, (api) => api.schedules.delete(id));
  await (options.json ? printJson(schedule) : printLine(`${schedule.id}  deleted`));
}
