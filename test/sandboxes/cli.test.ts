import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { cliUser, launch } from '../support/cli.ts';
import { sharedServer } from './shared-server.ts';

const server = sharedServer();
const variables = () => ({ COFFERDAM_URL: server.url, COFFERDAM_API_KEY: server.apiKey });

test('the CLI creates a sandbox, copies files both ways, runs commands, lists it and removes it', async () => {
  const { cli, begin, cwd } = cliUser(variables());
  const sandbox = (...args) => cli(['sandbox', ...args]);
  mkdirSync(join(cwd, 'project/bin'), { recursive: true });
  writeFileSync(
    join(cwd, 'project/bin/go'),
    '#!/bin/sh\nmkdir out; cat >out/in; ln -s /etc/passwd out/link; echo $A; exit 3',
    { mode: 0o755 },
  );

  expect(await sandbox('create', '--id', 'work', '-e', 'A=1')).toMatchObject({ code: 0, stdout: 'work\n' });
  expect(await sandbox('cp', 'project', 'work:')).toMatchObject({ code: 0, stderr: '' });
  const input = Buffer.from([255, 0, 10]);
  expect(await cli(['sandbox', 'exec', '-i', 'work', '--', 'project/bin/go'], { input })).toMatchObject({
    code: 3,
    stdout: '1\n',
  });
  expect(await sandbox('cp', 'work:out', 'got')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Left out'),
  });
  expect([readFileSync(join(cwd, 'got/in')), existsSync(join(cwd, 'got/link'))]).toEqual([input, false]);

  const sleeper = begin(['sandbox', 'exec', 'work', '--', 'sh', '-c', 'echo up; sleep 60']);
  await sleeper.printed(/up/);
  sleeper.child.kill('SIGINT');
  expect((await sleeper.done).code).toBe(130);
  expect((await sandbox('ls')).stdout).toMatch(/^work +running/m);
  expect((await sandbox('rm', 'work')).stdout).toMatch(/^work +cancelled/);
  expect(await sandbox('exec', 'work', 'true')).toMatchObject({
    code: 125,
    stderr: expect.stringContaining('has ended'),
  });
});

test('with no server, the CLI says to start one', async () => {
  expect(await cliUser().cli(['sandbox', 'create'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cofferdam serve'),
  });
});

test('a bare run has none of the code that runs live sandboxes', async () => {
  expect(readFileSync(packagePath('dist/run.js'), 'utf8')).not.toMatch(
    /class WarmPool|WarmPool=class|listenToPeers/,
  );
  expect(await cliUser().cli(['run', '--type', 'sandbox', 'true'])).toMatchObject({
    code: 125,
    stderr: expect.stringContaining('sandbox create'),
  });
});

test("the manual's example runs", async () => {
  const [, code] = /```js\n(.*?)```/s.exec(readFileSync(packagePath('docs/reference/sandboxes.md'), 'utf8'));
  const { stop, transform } = await import('esbuild');
  onTestFinished(stop);
  const script = (await transform(code, { target: 'node20' })).code;
  const options = { cwd: packagePath(''), env: variables() };
  const { done } = launch([process.execPath, '--input-type=module', '-e', script], options);
  expect(await done).toMatchObject({ code: 0, stdout: '0 42\n\n' });
  expect((await server.client.sandboxes.list()).items).toEqual([]);
});
