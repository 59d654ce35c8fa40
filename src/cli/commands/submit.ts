import { waitQuery } from '../../api/queries.ts';
import { MAX_BATCH, type TaskSpec } from '../../api/spec.ts';
import type { Task } from '../../api/task.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { MiB } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printStates, waitOf } from '../describe.ts';
import { printJson, printTable, say } from '../print.ts';
import { type FiledSpec, locate, readSpecs } from '../spec-files.ts';

/** Well under the server's default limit on a body. */
const BATCH_BYTES = 4 * MiB;

export default async function submit(
  files: string[],
  options: CommonOptions & { wait?: string | true },
): Promise<number> {
  const { wait } = validate(waitQuery, { wait: waitOf(options.wait) });
  const specs = await readSpecs(files);
  return withApi(options, async (api, isServed) => {
    const tasks: Task[] = [];
    const report = () => {
      if (wait !== undefined) return printStates(tasks, options.json);
      return options.json
        ? printJson(specs.length === 1 ? tasks[0] : tasks)
        : printTable(tasks.map(({ id }) => [id]));
    };

    for (const batch of inBatches(specs)) {
      try {
        tasks.push(...(await api.submitAll(batch.map(({ value }) => value as TaskSpec))));
      } catch (error) {
        if (tasks.length > 0)
          await report().then(() => say(`Only these ${tasks.length} tasks were accepted.`));
        if (!(error instanceof CofferdamError) || !error.issues) throw error;
        const lines = error.issues.map(({ path: [index, ...path], message }) =>
          locate(batch[Number(index)], { path, message }),
        );
        throw new CofferdamError(error.code, lines.join('\n'));
      }
    }
    if (!isServed) await say('No server is running here, so queued tasks wait for "cofferdam serve".');

    const deadline = performance.now() + (wait ?? 0);
    for (const [index, { id }] of wait === undefined ? [] : tasks.entries()) {
      tasks[index] = await api.get(id, {
        wait: `${Math.max(0, Math.floor(deadline - performance.now()))}ms`,
      });
    }
    await report();
    return wait === undefined || tasks.every(({ state }) => state === 'completed') ? 0 : 1;
  });
}

function* inBatches(specs: FiledSpec[]): Generator<FiledSpec[]> {
  let batch: FiledSpec[] = [];
  let size = 0;
  for (const spec of specs) {
    const length = Buffer.byteLength(JSON.stringify(spec.value));
    if (batch.length === MAX_BATCH || (batch.length > 0 && size + length > BATCH_BYTES)) {
      yield batch;
      [batch, size] = [[], 0];
    }
    batch.push(spec);
    size += length;
  }
  yield batch;
}
