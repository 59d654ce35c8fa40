import { readFileSync } from 'node:fs';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { sharedServer } from '../sandboxes/shared-server.ts';
import { BIN, cliUser } from '../support/cli.ts';
import { processesRunning, uniqueSleep } from '../support/processes.ts';

const PNG =
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==';
const image = { type: 'image', mimeType: 'image/png', data: PNG };
const stage = sharedServer();

/** Starts `cofferdam mcp` with the configuration from the manual, and connects a client to it. */
async function connect(env, flags = []) {
  const [, configuration] = /```json\n(.*?)```/s.exec(
    readFileSync(packagePath('docs/reference/mcp.md'), 'utf8'),
  );
  const { args } = JSON.parse(configuration).mcpServers.cofferdam;
  const client = new Client({ name: 'test', version: '1' });
  await client.connect(
    new StdioClientTransport({ command: process.execPath, args: [BIN, ...args, ...flags], env }),
  );
  onTestFinished(() => client.close());
  const call = (name, toolArguments) => client.callTool({ name, arguments: toolArguments });
  const text = async (name, toolArguments) => (await call(name, toolArguments)).content[0].text;
  return { client, call, text };
}

test('with no server, the official client keeps one sandbox from call to call', async () => {
  const { dataDir } = cliUser();
  const { client, call, text } = await connect({ COFFERDAM_DATA_DIR: dataDir }, ['--memory', '128Mi']);
  const { tools } = await client.listTools();
  expect(tools.map(({ name }) => name)).toEqual([
    'run_code',
    'run_command',
    'write_file',
    'read_file',
    'list_files',
  ]);
  expect(tools[2].inputSchema.properties.path.description).toContain('/workspace');

  await call('write_file', { path: 'answer.py', content: 'value = 42' });
  expect(await text('run_code', { code: 'import answer; print(answer.value)' })).toBe('42\n');
  expect(
    await text('run_code', {
      language: 'javascript',
      code: 'import fs from "fs"; console.log(fs.readFileSync("answer.py", "utf8"))',
    }),
  ).toBe('value = 42\n');
  expect(await text('list_files', {})).toContain('answer.py (10 bytes)');
  expect(await call('run_command', { command: 'printf a; echo b >&2; exit 3' })).toEqual({
    isError: true,
    content: [{ type: 'text', text: 'a\n[stderr]\nb\n[exit code 3]' }],
  });
  expect(await text('run_command', { command: 'sleep 60', timeout: 0.05 })).toContain('timeout of 50ms');
  expect(await call('read_file', { path: 'missing' })).toMatchObject({ isError: true });

  const drawn = await call('run_command', { command: `echo ${PNG} | base64 -d >plot.png` });
  expect(drawn.content.slice(1)).toEqual([{ type: 'text', text: '/workspace/plot.png' }, image]);
  await call('write_file', { path: 'copy', content: PNG, encoding: 'base64' });
  expect((await call('read_file', { path: 'copy' })).content).toEqual([image]);

  const long = await call('run_command', { command: 'seq 500000 | tee long' });
  expect(long.content).toEqual([
    {
      type: 'text',
      text: expect.stringMatching(
        /^1\n2\n.{9000,11000}\[\d+ of 3388895 bytes are cut.{9000,11000}500000\n$/s,
      ),
    },
  ]);
  expect(await text('read_file', { path: 'long' })).toBe(long.content[0].text);

  expect(await text('run_code', { code: 'x = b"x" * 2**29' })).toMatch(
    /memory limit of 128Mi.*files are lost/s,
  );
  expect(await text('list_files', {})).toBe('[empty]');
});

test('when its input ends, the MCP server leaves nothing running, and the audit log verifies', async () => {
  const { begin, json, cli } = cliUser();
  const sleep = uniqueSleep();
  const { child, printed, done } = begin(['mcp'], { input: null });
  const params = { name: 'run_command', arguments: { command: `${sleep} & echo started; wait` } };
  child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'ping' })}\n`);
  await printed(/"id":1/);
  child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', id: 2, method: 'tools/call', params })}\n`);
  await expect.poll(() => processesRunning(sleep)).toHaveLength(1);
  child.stdin.end();
  expect([await done, processesRunning(sleep)]).toMatchObject([{ code: 0, stderr: '' }, []]);
  expect((await json('audit', 'ls')).items.map(({ action }) => action)).toEqual(
    expect.arrayContaining(['command_start', 'command_end', 'teardown']),
  );
  expect((await cli(['audit', 'verify'])).code).toBe(0);
});

test('with COFFERDAM_URL, the sandbox is on that server', async () => {
  const { client, text } = await connect({
    COFFERDAM_DATA_DIR: cliUser().dataDir,
    COFFERDAM_URL: stage.url,
    COFFERDAM_API_KEY: stage.apiKey,
  });
  expect(await text('run_command', { command: 'id -un' })).toBe('sandbox\n');
  const [{ id }] = (await stage.client.sandboxes.list()).items;
  await client.close();
  expect((await stage.client.get(id, { wait: '50s' })).state).toBe('cancelled');
});
