import { pino } from 'pino';
import { beforeAll, expect, onTestFinished } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { startServer } from '../../src/server/index.ts';
import { loadConfig } from '../../src/settings/config.ts';
import { makeDir } from '../support/scratch.ts';

const apiKey = 'an-admin-key-for-the-tests';

/** One server for all the tests of a file or a group. Its fields are there once they start. */
export function sharedServer(settings = () => ({})) {
  const stage = {
    apiKey,
    /** A sandbox that lasts no longer than the test. */
    async create(spec = {}, client = stage.client) {
      const sandbox = await client.sandboxes.create(spec);
      onTestFinished(() => sandbox.remove());
      return sandbox;
    },
    async tenant(name, key = {}) {
      const { id, token } = await stage.client.keys.create({ tenant: name, ...key });
      return Object.assign(new Client({ url: stage.url, apiKey: token }), { keyId: id, token });
    },
  };
  beforeAll(async () => {
    const dataDir = makeDir();
    const given = { dataDir, apiKey, port: 0, drainTimeout: 0, ...settings() };
    const { url, stop } = await startServer(await loadConfig({ given, env: {} }), pino({ level: 'silent' }));
    Object.assign(stage, { url, dataDir, client: new Client({ url, apiKey }) });
    return () => stop().then(() => removeTree(dataDir));
  });
  return stage;
}

/** Starts a command, and waits for its first output. Gives it, and the promise of its outcome. */
export function begin(sandbox, cmd, options = {}) {
  return new Promise((resolve, reject) => {
    let pid = 0;
    const outcome = sandbox.exec(cmd, {
      ...options,
      onStart: (started) => (pid = started.pid),
      onStdout: () => resolve({ command: sandbox.command(pid), outcome }),
    });
    outcome.then((end) => reject(new Error(`It printed nothing: ${JSON.stringify(end)}`)), reject);
  });
}

export const refusal = (code, words = '') => ({ code, message: expect.stringMatching(words) });
