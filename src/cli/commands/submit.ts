import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { type Located, readDocuments } from '../../tasks/documents.ts';
import { CofferdamError, describeIssue, type Issue, messageOf } from '../../tasks/errors.ts';
import { waitQuery } from '../../tasks/queries.ts';
import { MAX_BATCH, specSchema, type TaskSpec } from '../../tasks/spec.ts';
import type { Task } from '../../tasks/task.ts';
import { MiB } from '../../tasks/units.ts';
import { validate } from '../../tasks/validate.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printStates, waitOf } from '../describe.ts';
import { printJson, printTable, say } from '../print.ts';

/** Well under the server's default limit on a body. */
const BATCH_BYTES = 4 * MiB;
const MAX_PROBLEMS = 20;

type Spec = Located & { source: string };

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

/** Checks every spec before any is sent, so that a slip on the last line leaves nothing half done. */
async function readSpecs(files: string[]): Promise<Spec[]> {
  if (files.length === 0 && process.stdin.isTTY)
    throw new CofferdamError('invalid', 'Name a file of tasks, or pipe one in.');
  const specs: Spec[] = [];
  for (const file of files.length > 0 ? files : ['-']) {
    const source = file === '-' ? 'standard input' : file;
    const bytes = await (file === '-' ? buffer(process.stdin) : readFile(file)).catch((error) => {
      throw new CofferdamError('invalid', `${source} cannot be read: ${messageOf(error)}`);
    });
    const documents = await readDocuments(bytes, source);
    if (documents.length === 0) throw new CofferdamError('invalid', `${source} holds no task.`);
    for (const document of documents) specs.push({ ...document, source });
  }

  const problems: string[] = [];
  for (const spec of specs) {
    try {
      if (problems.length < MAX_PROBLEMS) validate(specSchema, spec.value);
    } catch (error) {
      if (!(error instanceof CofferdamError)) throw error;
      problems.push(...(error.issues ?? []).map((issue) => locate(spec, issue)));
    }
  }
  if (problems.length > 0)
    throw new CofferdamError('invalid', [...problems, 'Nothing was submitted.'].join('\n'));
  return specs;
}

function locate(spec: Spec | undefined, issue: Issue): string {
  return `${spec?.source}, line ${spec?.lineOf(issue.path)}: ${describeIssue(issue)}`;
}

function* inBatches(specs: Spec[]): Generator<Spec[]> {
  let batch: Spec[] = [];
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
