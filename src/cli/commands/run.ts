import { buffer } from 'node:stream/consumers';
import type { Api } from '../../api/api.ts';
import { LOCAL } from '../../api/keys.ts';
import type { TaskSpec } from '../../api/spec.ts';
import { CofferdamError, quote } from '../../primitives/errors.ts';
import type { Config } from '../../settings/config.ts';
import { clientFor, configFor } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { LONGEST_WAIT } from '../describe.ts';
import { exitCodeOf } from '../exit-codes.ts';
import { onInterrupt } from '../interrupt.ts';
import { outputAsText, relayOutput, TRUNCATION_NOTICE } from '../output.ts';
import { printJson, say } from '../print.ts';
import { showProgress } from '../progress.ts';
import { inTermsOfFlags, specFromFlags } from '../run-spec.ts';
import { type StartedTask, startInProcess } from '../start-in-process.ts';
import { saveOutputs } from '../workspace-files.ts';
import type { RUN } from './run.declaration.ts';

type RunOptions = OptionsOf<typeof RUN.run>;

/** Runs the task, either on a server or in this process. */
interface TaskExecutor {
  api: Api;
  start(spec: TaskSpec): Promise<StartedTask>;
  close?(): Promise<void>;
}

export async function run(cmd: string[], options: RunOptions): Promise<number> {
  const config = await configFor(options);
  const spec = await specFromFlags(cmd, options);
  if (config.url && options.interactive)
    spec.stdin = { base64: (await buffer(process.stdin)).toString('base64') };
  const executor = await (config.url ? serverExecutor(config) : inProcessExecutor(config, options));
  const stopProgress = new AbortController();
  try {
    const starting = executor.start(spec);
    const interruption = onInterrupt(async () => executor.api.cancel((await starting).id));
    const { id, recorded } = await starting;
    if (spec.image) showProgress(executor.api, id, stopProgress.signal);
    const [exitCode] = await Promise.all([followToEnd(executor.api, id, options), recorded]);
    return interruption.exitCode ?? exitCode;
  } catch (error) {
    throw inTermsOfFlags(error);
  } finally {
    stopProgress.abort();
    await executor.close?.();
  }
}

async function serverExecutor(config: Config): Promise<TaskExecutor> {
  const api = await clientFor(config);
  return { api, start: (spec) => api.submit(spec) };
}

async function inProcessExecutor(config: Config, { interactive }: RunOptions): Promise<TaskExecutor> {
  const system = await (await import('../../wiring/system.ts')).assemble({ ...config, drainTimeout: 0 });
  return {
    api: system.api(LOCAL),
    start: (spec) => startInProcess(system, spec, interactive ? process.stdin : undefined),
    async close() {
      if (interactive) process.stdin.destroy();
      // Remove any boxes that a killed process left behind. Without a server, nothing else would.
      await system.tidy().catch(() => {});
      await system.close();
    },
  };
}

/** Relays the task's output until the task ends, saves its files, and returns the exit code. */
async function followToEnd(api: Api, id: string, { json, outputDir }: RunOptions): Promise<number> {
  try {
    if (!json) await relayOutput(api, id, { follow: true });
  } catch (error) {
    // Cancel the task, because nobody is left to read its output, as happens after `| head`.
    await api.cancel(id).catch(() => {});
    throw error;
  }
  const task = await api.get(id, { wait: LONGEST_WAIT });
  if (!task.result) throw new CofferdamError('unavailable', `The task ${quote(id)} has not ended.`);

  await saveOutputs(api, task, outputDir);
  if (json) await printJson({ ...task, ...(await outputAsText(api, id, {})) });
  if (task.result.truncated) await say(TRUNCATION_NOTICE);
  if (task.result.error) await say(task.result.error);
  return exitCodeOf(task.result);
}
