import { buffer } from 'node:stream/consumers';
import type { Api } from '../../api/api.ts';
import { LOCAL } from '../../api/keys.ts';
import type { TaskSpec } from '../../api/spec.ts';
import { CofferdamError, quote } from '../../primitives/errors.ts';
import type { Config } from '../../settings/config.ts';
import { type CommonOptions, clientFor, configFor } from '../connect.ts';
import { exitCodeOf } from '../exit-codes.ts';
import { onInterrupt } from '../interrupt.ts';
import { outputAsText, relayOutput, TRUNCATED } from '../output.ts';
import { printJson, say } from '../print.ts';
import { showProgress } from '../progress.ts';
import { inTermsOfFlags, type SpecFlags, specFromFlags } from '../run-spec.ts';
import { type Started, startHere } from '../start-here.ts';
import { saveOutputs } from '../workspace-files.ts';

interface Options extends CommonOptions, SpecFlags {
  interactive?: boolean;
  outputDir: string;
}

interface Venue {
  api: Api;
  start(spec: TaskSpec): Promise<Started>;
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

async function here(config: Config, { interactive }: Options): Promise<Venue> {
  const system = await (await import('../../wiring/system.ts')).assemble({ ...config, drainTimeout: 0 });
  return {
    api: system.api(LOCAL),
    start: (spec) => startHere(system, spec, interactive ? process.stdin : undefined),
    async close() {
      if (interactive) process.stdin.destroy();
      // With no server, nothing else would clear up after a run that was killed.
      await system.tidy().catch(() => {});
      await system.close();
    },
  };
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
