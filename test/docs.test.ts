import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { packagePath } from '../src/package.ts';
import { loadConfig, variableOf } from '../src/settings/config.ts';
import { SETTING_NAMES } from '../src/settings/schema.ts';
import { launch, user } from './support/cli.ts';
import { scratchDir } from './support/scratch.ts';
import { serve } from './support/server.ts';

const page = (path) => readFileSync(packagePath(path), 'utf8');
const block = (path, language) => new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(page(path))[1];
const node = (args, env = {}) =>
  launch([process.execPath, ...args], {
    cwd: packagePath(''),
    env: { PATH: process.env.PATH, COFFERDAM_DATA_DIR: scratchDir(), ...env },
  }).done;

test("the README's example runs", async () => {
  expect(await node(['--input-type=module', '-e', block('README.md', 'js')])).toMatchObject({
    code: 0,
    stdout: 'completed 42\n\n',
  });
});

test('the demo runs a script, contains the others, and shows the trail', async () => {
  const { code, stdout } = await node(['examples/demo.js']);
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/43, 47\].*No such file.*memory limit.*timeout.*teardown +success/s),
  ]);
});

test("the manual's spec runs", async () => {
  const { cli, json, serve } = user();
  await serve();
  expect((await cli(['submit', '--wait'], { input: block('docs/tasks.md', 'yaml') })).code).toBe(0);
  expect((await json('get', 'report-42')).result.files).toMatchObject([{ path: 'out.txt' }]);
});

test('the manual has every setting, with its variable and its default', async () => {
  const tables = ['docs/configuration.md', 'docs/sandboxes.md', 'docs/kubernetes.md', 'docs/audit-sinks.md']
    .map(page)
    .join('');
  const rows = [...tables.matchAll(/^\| `([\w.]+)` \| `(\w+)` \| (?:`([^`~]+)`)?/gm)];
  expect(rows.map(([, name, variable]) => [name, variable])).toEqual(
    SETTING_NAMES.map((name) => [name, variableOf(name)]),
  );
  const load = (env) => loadConfig({ given: {}, isServer: true, env });
  expect(await load(Object.fromEntries(rows.map(([, , variable, value]) => [variable, value])))).toEqual(
    await load({}),
  );
});

test('the manual has every route', async () => {
  const { paths } = await (await (await serve()).http('GET', '/openapi.json')).json();
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  const listed = [...page('docs/api.md').matchAll(/`((?:GET|POST|PUT|PATCH|DELETE) \/[^`]*)`/g)].map(
    ([, route]) => route,
  );
  expect(listed.sort()).toEqual(routes.sort());
});
