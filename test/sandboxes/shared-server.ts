import { pino } from 'pino';
import { beforeAll, expect, onTestFinished } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { startServer } from '../../src/server/index.ts';
import { loadConfig } from '../../src/settings/config.ts';
import { makeDir } from '../support/scratch.ts';

const apiKey = 'an-admin-key-for-the-tests';

/**
 * Starts one server for all the tests of a file or a group. `url`, `dataDir` and `client` are set once the tests
 * start.
 */
export function sharedServer(settings = () => ({})) {
  const server = {
    apiKey,
    /** Creates a sandbox that is removed when the test ends. */
    async create(spec = {}, client = server.client) {
      const sandbox = await client.sandboxes.create(spec);
      onTestFinished(() => sandbox.remove());
      return sandbox;
    },
    async tenant(name, key = {}) {
      const { id, token } = await server.client.keys.create({ tenant: name, ...key });
      return Object.assign(new Client({ url: server.url, apiKey: token }), { keyId: id, token });
    },
  };
  beforeAll(async () => {
    const dataDir = makeDir();
    const given = { dataDir, apiKey, port: 0, drainTimeout: 0, ...settings() };
    const { url, stop } = await startServer(await loadConfig({ given, env: {} }), pino({ level: 'silent' }));
    Object.assign(server, { url, dataDir, client: new Client({ url, apiKey }) });
    return () => stop().then(() => removeTree(dataDir));
  });
  return server;
}

/** Starts a command, and waits for its first output. Returns the command, and a promise of its outcome. */
export function execUntilOutput(sandbox, cmd, options = {}) {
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

/** Matches an error by its code, and by a pattern in its message. */
export const refusal = (code, words = '') => ({ code, message: expect.stringMatching(words) });
