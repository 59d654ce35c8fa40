import { waitQuery } from '../../api/queries.ts';
import { MAX_BATCH, type TaskSpec } from '../../api/spec.ts';
import type { Task } from '../../api/task.ts';
import { CofferdamError } from '../../primitives/errors.ts';
import { MiB } from '../../primitives/units.ts';
import { validate } from '../../primitives/validate.ts';
import { withApi } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { printStates, waitOf } from '../describe.ts';
import { printJson, printTable, say } from '../print.ts';
import { describeIssueInFile, readSpecs, type SpecInFile } from '../spec-files.ts';
import type { SUBMIT } from './submit.declaration.ts';

/** This is well under the server's default limit on a request body. */
const MAX_BATCH_BYTES = 4 * MiB;

export async function submit(files: string[], options: OptionsOf<typeof SUBMIT.submit>): Promise<number> {
  const { wait } = validate(waitQuery, { wait: waitOf(options.wait) });
  const specs = await readSpecs(files);
  return withApi(options, async (api, hasServer) => {
    const tasks: Task[] = [];
    const printTasks = () => {
      if (wait !== undefined) return printStates(tasks, options.json);
      return options.json
        ? printJson(specs.length === 1 ? tasks[0] : tasks)
        : printTable(tasks.map(({ id }) => [id]));
    };

    for (const batch of inBatches(specs)) {
      try {
        tasks.push(...(await api.submitAll(batch.map(({ value }) => value as TaskSpec))));
      } catch (error) {
        if (tasks.length > 0) {
          await printTasks();
          await say(`Only these ${tasks.length} tasks were accepted.`);
        }
        if (!(error instanceof CofferdamError) || !error.issues) throw error;
        const lines = error.issues.map(({ path: [index, ...path], message }) =>
          describeIssueInFile(batch[Number(index)], { path, message }),
        );
        throw new CofferdamError(error.code, lines.join('\n'));
      }
    }
    if (!hasServer) await say('No server is running here, so queued tasks wait for "cofferdam serve".');

    if (wait === undefined) {
      await printTasks();
      return 0;
    }
    const deadline = performance.now() + wait;
    for (const [index, { id }] of tasks.entries()) {
      const remainingMs = Math.max(0, Math.floor(deadline - performance.now()));
      tasks[index] = await api.get(id, { wait: `${remainingMs}ms` });
    }
    await printTasks();
    return tasks.every(({ state }) => state === 'completed') ? 0 : 1;
  });
}

function* inBatches(specs: SpecInFile[]): Generator<SpecInFile[]> {
  let batch: SpecInFile[] = [];
  let size = 0;
  for (const spec of specs) {
    const length = Buffer.byteLength(JSON.stringify(spec.value));
    if (batch.length === MAX_BATCH || (batch.length > 0 && size + length > MAX_BATCH_BYTES)) {
      yield batch;
      batch = [];
      size = 0;
    }
    batch.push(spec);
    size += length;
  }
  yield batch;
}
