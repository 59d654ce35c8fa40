import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { packagePath } from '../../src/package.ts';
import { scratchDir } from './scratch.ts';

export const BIN = packagePath('dist/cofferdam.js');

/** Starts a process that is killed when the test ends. With `input: null`, its stdin stays open. */
export function launch(argv, { input = '', ...options } = {}) {
  const child = spawn(argv[0], argv.slice(1), options);
  const chunks = { stdout: [], stderr: [] };
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (chunk) => chunks[stream].push(chunk));
  child.stdin.on('error', () => {});
  if (input !== null) child.stdin.end(input);
  const text = (stream) => Buffer.concat(chunks[stream]).toString();

  const done = new Promise((resolve) => child.on('close', (code, signal) => resolve({ code, signal }))).then(
    (exit) => ({
      ...exit,
      bytes: Buffer.concat(chunks.stdout),
      stdout: text('stdout'),
      stderr: text('stderr'),
    }),
  );
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await done;
  });
  const printed = (pattern) => expect.poll(() => text('stdout') + text('stderr')).toMatch(pattern);
  return { child, done, text, printed };
}

/** Runs the built CLI as one user, who has a new data directory and a new working directory. */
export function cliUser(env = {}) {
  const dataDir = scratchDir();
  const cwd = scratchDir();
  const begin = (args, { wrap = [], ...options } = {}) =>
    launch([...wrap, process.execPath, BIN, ...args], {
      cwd,
      ...options,
      env: { PATH: process.env.PATH, COFFERDAM_DATA_DIR: dataDir, ...env, ...options.env },
    });
  const cli = (args, options = {}) => begin(args, options).done;

  async function serve(serverEnv = {}, { args = [], ...options } = {}) {
    const server = begin(['serve', '--port', '0', ...args], { ...options, env: serverEnv });
    await server.printed(/"msg":"ready"/);
    const url = /"url":"([^"]+)"/.exec(server.text('stdout'))[1];
    const apiKey = serverEnv.COFFERDAM_API_KEY ?? readFileSync(join(dataDir, 'admin.key'), 'utf8').trim();
    return { ...server, url, apiKey, client: new Client({ url, apiKey }) };
  }

  const json = async (...args) => JSON.parse((await cli([...args, '--json'])).stdout);
  return { dataDir, cwd, begin, cli, json, serve };
}
