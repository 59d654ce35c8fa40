import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { startServer } from '../../src/server/index.ts';
import { commandRunner, configWith } from './system.ts';

const ADMIN_KEY = 'an-admin-key-for-the-tests';

/** Starts a real HTTP server in this process, for one test. */
export async function serve(settings = {}, setUp = undefined) {
  const config = await configWith({ port: 0, apiKey: ADMIN_KEY, ...settings });
  const logged = [];
  const server = await startServer(
    config,
    pino({ level: 'debug' }, { write: (line) => logged.push(line) }),
    setUp,
  );
  onTestFinished(() => server.stop());
  const { url } = server;
  const client = new Client({ url, apiKey: ADMIN_KEY });

  function http(method, path, { key = ADMIN_KEY, body = undefined, headers = {} } = {}) {
    const isRawBody = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
    return fetch(url + path, {
      method,
      body: isRawBody ? body : JSON.stringify(body),
      headers: { ...(key && { authorization: `Bearer ${key}` }), ...headers },
    });
  }

  async function tenant(name, key = {}) {
    const { token } = await client.keys.create({ tenant: name, ...key });
    return new Client({ url, apiKey: token });
  }
  return { server, config, url, apiKey: ADMIN_KEY, client, http, tenant, logged, ...commandRunner(client) };
}
