import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { LOCAL } from '../../src/api/keys.ts';
import { hasEnded } from '../../src/api/states.ts';
import { loadConfig } from '../../src/settings/config.ts';
import { assemble } from '../../src/wiring/system.ts';
import { scratchDir } from './scratch.ts';

export const configWith = (settings = {}) =>
  loadConfig({
    given: { dataDir: scratchDir(), drainTimeout: 0, sandboxes: { warm: 0 }, ...settings },
    env: {},
  });

/** Starts a control plane in this process, for one test. `base` holds defaults for every spec that is run. */
export async function startSystem(settings = {}, base = {}) {
  const config = await configWith(settings);
  const system = await assemble(config);
  onTestFinished(() => system.close());
  system.worker.start();
  const api = system.api(LOCAL);
  return { system, config, api, ...commandRunner(api, base) };
}

/** Returns shortcuts for running commands through an API, which may be the library's or the HTTP client's. */
export function commandRunner(api, base = {}) {
  const submit = (cmd, spec = {}) => api.submit({ type: 'untrusted', maxRetries: 0, ...base, cmd, ...spec });

  async function ended(id) {
    let task = await api.get(id, { wait: '55s' });
    while (!hasEnded(task.state)) task = await api.get(id, { wait: '55s' });
    const [bytes, errors] = await Promise.all(
      ['stdout', 'stderr'].map((stream) => buffer(api.logs(id, { stream }))),
    );
    return { ...task, ...task.result, bytes, stdout: bytes.toString(), stderr: errors.toString() };
  }

  /** Submits a command, and waits for its first output. */
  async function start(cmd, spec = {}) {
    const { id } = await submit(cmd, spec);
    for await (const _ of api.logs(id, { follow: true })) return id;
    throw new Error(`${cmd} printed nothing: ${JSON.stringify(await ended(id))}`);
  }

  const trail = async (task) => (await api.audit({ task, limit: 1000 })).items;
  return { submit, ended, start, trail, run: async (cmd, spec = {}) => ended((await submit(cmd, spec)).id) };
}
