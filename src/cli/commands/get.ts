import type { ResourceUsage, Task } from '../../api/task.ts';
import { thrownLines } from '../../api/thrown-lines.ts';
import { shorten } from '../../primitives/errors.ts';
import { withApi } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { commandOf, enforcementOf, formatMebibytes, outcomeOf, waitOf } from '../describe.ts';
import { printJson, printTable } from '../print.ts';
import { saveOutputs } from '../workspace-files.ts';
import type { GET } from './get.declaration.ts';

export function get([id]: [string], options: OptionsOf<typeof GET.get>): Promise<void> {
  return withApi(options, async (api) => {
    const task = await api.get(id, { wait: waitOf(options.wait) });
    if (options.outputDir) await saveOutputs(api, task, options.outputDir);
    await (options.json ? printJson(task) : printTable(rowsOf(task)));
  });
}

/** Returns a row for each field that has a value. A value of several lines takes several rows. */
function rowsOf(task: Task): string[][] {
  const { result, lastResult } = task;
  const rows = {
    id: task.id,
    type: task.type,
    command: shorten(commandOf(task), 200),
    payload: task.payload !== undefined && shorten(JSON.stringify(task.payload), 200),
    state: task.state,
    waiting: task.waitingFor && `for ${task.waitingFor}`,
    progress: task.progress !== null && JSON.stringify(task.progress),
    result: outcomeOf(task),
    value: result?.value !== undefined && shorten(JSON.stringify(result.value), 200),
    error: result?.error,
    thrown: result?.thrown && thrownLines(result.thrown),
    'last result': lastResult && outcomeOf({ result: lastResult }),
    'last error': lastResult?.error,
    'last thrown': lastResult?.thrown && thrownLines(lastResult.thrown),
    attempt: task.attempt > 0 && String(task.attempt),
    created: task.createdAt,
    started: task.startedAt,
    ended: task.endedAt,
    isolation: result?.isolation,
    limits: result?.enforcement && enforcementOf(result.enforcement),
    usage: result?.usage && describeUsage(result.usage),
    output: result?.truncated && 'cut off at its limit',
    files: result?.files?.map(({ path }) => path).join(', '),
    metadata: Object.keys(task.metadata).length > 0 && JSON.stringify(task.metadata),
  };
  return Object.entries(rows).flatMap(([name, value]) =>
    value ? [value].flat().map((line, index) => [index === 0 ? name : '', line]) : [],
  );
}

function describeUsage({ wallMs, cpuMs, peakMemoryBytes }: ResourceUsage): string {
  const parts = [
    `${wallMs}ms`,
    cpuMs !== null && `${cpuMs}ms of CPU`,
    peakMemoryBytes && `${formatMebibytes(peakMemoryBytes)} at most`,
  ];
  return parts.filter(Boolean).join(', ');
}
