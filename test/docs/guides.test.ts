import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client as McpClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { codeBlocks } from './pages.ts';
import { newReader } from './reader.ts';

describe('the README', () => {
  test('its program prints what its comment says', async () => {
    expect(await newReader().node(codeBlocks('README.md', 'js')[0])).toBe('completed 42\n\n');
  });

  test('the demo runs a script, contains the others, and shows the trail', async () => {
    const printed = await newReader().shell(`"${process.execPath}" "${packagePath('examples/demo.js')}"`);
    expect(printed).toMatch(/43, 47\].*No such file.*memory limit.*timeout.*teardown +success/s);
  });
});

describe("the guide to running a user's script", () => {
  const page = 'docs/guides/run-a-script.md';

  test('its commands run a script and show its audit trail', async () => {
    const { shell } = newReader();
    const [run, audit] = codeBlocks(page, 'sh');
    expect(await shell(run)).toBe('42\n');
    expect(await shell(audit)).toMatch(/hello.*submit.*execute/s);
  });

  test('its program collects a file, and reports a memory limit and a timeout', async () => {
    expect(await newReader().node(codeBlocks(page, 'js')[0])).toBe('exited 0 6,7,42\noom\ntimeout\n');
  });
});

describe('the guide to giving an agent a sandbox', () => {
  const page = 'docs/guides/agent-sandbox.md';

  test('its MCP configuration lets the official client run code', async () => {
    const { command, args } = JSON.parse(codeBlocks(page, 'json')[0]).mcpServers.cofferdam;
    const client = new McpClient({ name: 'test', version: '1' });
    await client.connect(new StdioClientTransport({ command, args, env: newReader().env }));
    onTestFinished(() => client.close());
    const reply = await client.callTool({ name: 'run_command', arguments: { command: 'echo $((6 * 7))' } });
    expect(reply.content[0].text).toContain('42');
  });

  test('its agent corrects a script, leaves no sandbox, and is audited', async () => {
    const { serve, exportKey, node, shell } = newReader();
    const [createKey, audit] = codeBlocks(page, 'sh');
    await exportKey(createKey, (await serve()).url);
    expect(await node(codeBlocks(page, 'js')[0])).toMatch(/^exited 1: .*NameError.*exited 0: 42\n/s);
    expect(JSON.parse(await shell('cofferdam sandbox ls --json')).items).toEqual([]);
    await expect.poll(() => shell(audit)).toMatch(/command_start.*file_write/s);
  });
});

describe('the guide to moving from BullMQ', () => {
  const page = 'docs/guides/from-bullmq.md';

  test("its worker runs its producer's task, and the schedule is stored", async () => {
    const { cwd, serve, exportKey, node, shell } = newReader();
    const [handlers, producer] = codeBlocks(page, 'js');
    const [startServer, createKey] = codeBlocks(page, 'sh');
    writeFileSync(join(cwd, 'handlers.js'), handlers);
    await exportKey(createKey, (await serve(startServer)).url);

    expect(await node(producer)).toBe("completed { sent: 'ada@example.com' }\n");
    expect(await shell('cofferdam logs welcome-ada')).toContain("INFO sending { to: 'ada@example.com' }");
    expect(JSON.parse(await shell('cofferdam schedule ls --json')).items).toMatchObject([{ id: 'digest' }]);

    await shell(`echo '{"id": "bad", "type": "email", "payload": {"to": "ada"}}' | cofferdam submit`);
    const refused = JSON.parse(await shell('cofferdam get bad --wait 30s --json || true'));
    expect(refused).toMatchObject({ state: 'failed', attempt: 1 });
  });
});
