import { constants } from 'node:os';
import { buffer } from 'node:stream/consumers';
import type { Config } from '../../config.ts';
import type { Api } from '../../tasks/api.ts';
import { CofferdamError, quote } from '../../tasks/errors.ts';
import { LOCAL } from '../../tasks/keys.ts';
import type { TaskSpec } from '../../tasks/spec.ts';
import { type CommonOptions, clientFor, configFor } from '../connect.ts';
import { exitCodeOf } from '../exit-codes.ts';
import { outputAsText, relayOutput, TRUNCATED } from '../output.ts';
import { printJson, say } from '../print.ts';
import { showProgress } from '../progress.ts';
import { inTermsOfFlags, type SpecFlags, specFromFlags } from '../run-spec.ts';
import { saveOutputs } from '../workspace-files.ts';

interface Options extends CommonOptions, SpecFlags {
  interactive?: boolean;
  outputDir: string;
}

interface Venue {
  api: Api;
  /** `recorded` rejects if the task's end could not be written, in which case it will never be seen to end. */
  start(spec: TaskSpec): Promise<{ id: string; recorded?: Promise<void> }>;
  close?(): Promise<void>;
}

export default async function run(cmd: string[], options: Options): Promise<number> {
  const [config, spec] = [await configFor(options), await specFromFlags(cmd, options)];
  if (config.url && options.interactive)
    spec.stdin = { base64: (await buffer(process.stdin)).toString('base64') };
  const venue = await (config.url ? onServer(config) : here(config, options));
  const over = new AbortController();
  try {
    const starting = venue.start(spec);
    const interruption = onInterrupt(async () => venue.api.cancel((await starting).id));
    const { id, recorded } = await starting;
    if (spec.image) showProgress(venue.api, id, over.signal);
    const [exitCode] = await Promise.all([attend(venue.api, id, options), recorded]);
    return interruption.exitCode ?? exitCode;
  } catch (error) {
    throw inTermsOfFlags(error);
  } finally {
    over.abort();
    await venue.close?.();
  }
}

async function onServer(config: Config): Promise<Venue> {
  const api = await clientFor(config);
  return { api, start: (spec) => api.submit(spec) };
}

/** The task is inserted already claimed, and the worker is never started: it runs this task and no other. */
async function here(config: Config, { interactive }: Options): Promise<Venue> {
  const system = await (await import('../../system.ts')).assemble({ ...config, drainTimeout: 0 });
  const { admission, worker, registry } = system;
  return {
    api: system.api(LOCAL),
    async start(spec) {
      const { uid, task, body, created } = await admission.admit(LOCAL, spec, worker.lease);
      if (!created) return task;
      const { id, type, attempt } = task;
      const claim = { uid, attempt, adoption: 0, tenant: LOCAL.tenant, id, type, body, waitedMs: 0 };
      const extras = { askedAt: performance.now(), stdin: interactive ? process.stdin : undefined };
      return { id, recorded: worker.runner.run(registry.get(type), claim, extras) };
    },
    async close() {
      if (interactive) process.stdin.destroy();
      // With no server, nothing else would clear up after a run that was killed.
      await system.tidy().catch(() => {});
      await system.close();
    },
  };
}

/** The first signal cancels the task, so that it ends on record. A second leaves at once. */
function onInterrupt(cancel: () => Promise<unknown>): { exitCode?: number } {
  const interruption: { exitCode?: number } = {};
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      const leave = () => process.exit(interruption.exitCode);
      if (interruption.exitCode) leave();
      interruption.exitCode = 128 + constants.signals[signal];
      cancel().catch(leave);
    });
  }
  return interruption;
}

async function attend(api: Api, id: string, { json, outputDir }: Options): Promise<number> {
  try {
    if (!json) await relayOutput(api, id, { follow: true });
  } catch (error) {
    // With nobody left to read it, as after `| head`, the command should stop.
    await api.cancel(id).catch(() => {});
    throw error;
  }
  const task = await api.get(id, { wait: '24d' });
  if (!task.result) throw new CofferdamError('unavailable', `The task ${quote(id)} has not ended.`);

  await saveOutputs(api, task, outputDir);
  if (json) await printJson({ ...task, ...(await outputAsText(api, id, {})) });
  if (task.result.truncated) await say(TRUNCATED);
  if (task.result.error) await say(task.result.error);
  return exitCodeOf(task.result);
}
