import { execFileSync } from 'node:child_process';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Client } from '../../src/client/client.ts';
import { cliUser } from '../support/cli.ts';

test('submit, logs, get, ls and retry work with a local server and no settings', async () => {
  const { cli, cwd, dataDir, serve } = cliUser();
  await serve();
  expect(statSync(join(dataDir, 'admin.key')).mode & 0o777).toBe(0o600);
  const yaml =
    '\ufeffid: a\r\ntype: untrusted\r\ncmd: echo out | tee f; echo err >&2; exit 2\r\noutputs: [f]\r\n';
  writeFileSync(join(cwd, 'task.yaml'), Buffer.from(yaml, 'utf16le'));

  expect(await cli(['submit', 'task.yaml'])).toMatchObject({ code: 0, stdout: 'a\n', stderr: '' });
  expect(await cli(['logs', '-f', 'a'])).toMatchObject({ code: 0, stdout: 'out\n', stderr: 'err\n' });
  expect((await cli(['get', 'a', '--output-dir', '.'])).stdout).toMatch(/state\s+failed\nresult\s+exit 2/);
  expect(readFileSync(join(cwd, 'f'), 'utf8')).toBe('out\n');
  expect((await cli(['ls', '--state', 'failed'])).stdout).toMatch(/\na\s+untrusted\s+failed\s+exit 2/);
  expect(await cli(['retry', 'nope', 'a'])).toMatchObject({
    code: 1,
    stdout: 'a  queued\n',
    stderr: 'cofferdam: There is no task "nope".\n',
  });
  expect(await cli(['submit', '--wait', '50s', 'task.yaml'])).toMatchObject({
    code: 1,
    stdout: 'a  failed  exit 2\n',
  });
});

test('submit names the line of each bad field, and then submits nothing', async () => {
  const { cli, json } = cliUser();
  const good = '{"type": "untrusted", "cmd": "true"}';
  const typo = await cli(['submit'], { input: `${good}\n\n{"type": "untrusted", "cdm": "true"}\n` });
  expect(typo).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('standard input, line 3: cdm: is not a known field; did you mean "cmd"?'),
  });
  const policy = await cli(['submit'], { input: '- {type: untrusted, cmd: x}\n- cmd: x\n  type: nope\n' });
  expect(policy.stderr).toContain('line 3: type: "nope" is not a type');
  expect((await json('ls')).items).toEqual([]);
});

test('submit splits a long file into batches, and says when no server will run them', async () => {
  const { stdout, stderr } = await cliUser().cli(['submit'], {
    input: '{"type": "trusted", "cmd": "true"}\n'.repeat(2500),
  });
  expect(new Set(stdout.trim().split('\n')).size).toBe(2500);
  expect(stderr).toContain('No server is running');
});

test("a task's text cannot send control characters to the terminal", async () => {
  const { cli } = cliUser();
  await cli(['submit'], { input: JSON.stringify({ id: 'a', type: 'trusted', cmd: '\u001b[2Jx\ny' }) });
  for (const args of [['ls'], ['get', 'a']]) expect((await cli(args)).stdout).toContain('\\u001b[2Jx\\ny');
});

test('keys are made, listed and revoked, with a warning where one grants trusted work', async () => {
  const { cli, json, serve } = cliUser();
  const made = await cli(['keys', 'create', '--tenant', 'acme', '--types', 'trusted, untrusted']);
  expect(made.stderr).toContain("the server's OS user");
  const client = new Client({ url: (await serve()).url, apiKey: made.stdout.trim() });
  expect((await client.list()).items).toEqual([]);
  await cli(['keys', 'revoke', (await json('keys', 'ls')).items[0].id]);
  await expect(client.list()).rejects.toMatchObject({ code: 'unauthorized' });
});

test("the admin key is sent to no server but the data directory's own", async () => {
  const mine = cliUser();
  const theirs = cliUser();
  await mine.serve();
  const { code, stderr } = await mine.cli(['ls', '--url', (await theirs.serve()).url]);
  expect([code, stderr]).toEqual([1, expect.stringContaining('set COFFERDAM_API_KEY')]);
});

test('the server speaks TLS, which the local CLI trusts and a stranger does not', async () => {
  const { cli, cwd, serve } = cliUser();
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key -out cert';
  execFileSync('openssl', [...request.split(' '), '-addext', 'subjectAltName=DNS:cofferdam.test'], {
    cwd,
    stdio: 'ignore',
  });
  const { url, apiKey, client } = await serve({ COFFERDAM_TLS_CERT: 'cert', COFFERDAM_TLS_KEY: 'key' });
  expect((await cli(['doctor'])).stdout).toMatch(/ok\s+server\s+https:/);
  await expect(client.list()).rejects.toThrow(/self.signed/);
  const tls = { ca: readFileSync(join(cwd, 'cert')), servername: 'cofferdam.test' };
  expect((await new Client({ url, apiKey, tls }).list()).items).toEqual([]);
});

test('a bad setting stops the start, and the error names the flag, variable or line that set it', async () => {
  const { cli, cwd, serve } = cliUser();
  writeFileSync(join(cwd, 'c.yaml'), 'port: 1\nrateLimt: 5\n');
  const failure = async (args, env = {}) => (await cli(['serve', ...args], { env })).stderr;
  expect(await failure([], { PORT: 'http' })).toContain('PORT: must be a number');
  expect(await failure(['--port', '70000'], { PORT: '1' })).toContain('--port: must be at most 65535');
  expect(await failure(['--config', 'c.yaml'])).toContain(
    'c.yaml, line 2: rateLimt: is not a known field; did you mean "rateLimit"?',
  );
  expect(await failure([], { COFFERDAM_TLS_CERT: 'c' })).toContain('must be set together');
  expect(await failure(['--port', new URL((await serve()).url).port])).toMatch(/Cannot listen.*EADDRINUSE/);
  expect((await cli(['ls'], { env: { PORT: 'http' } })).code).toBe(0);
});
