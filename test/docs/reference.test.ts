import { expect, test } from 'vitest';
import { OPERATIONS } from '../../src/api/operations/index.ts';
import * as library from '../../src/index.ts';
import { loadConfig, variableOf } from '../../src/settings/config.ts';
import { SETTING_NAMES } from '../../src/settings/schema.ts';
import { cliUser } from '../support/cli.ts';
import { serve } from '../support/server.ts';
import { codeBlocks, readPage } from './pages.ts';
import { newReader } from './reader.ts';

const LIBRARY = 'docs/reference/library.md';
const PAGES_WITH_SETTINGS = [
  'docs/reference/configuration.md',
  'docs/reference/sandboxes.md',
  'docs/operations/kubernetes.md',
  'docs/operations/audit-sinks.md',
];

test("the manual's spec runs", async () => {
  const { cli, json, serve } = cliUser();
  await serve();
  const [input] = codeBlocks('docs/reference/tasks.md', 'yaml');
  expect((await cli(['submit', '--wait'], { input })).code).toBe(0);
  expect((await json('get', 'report-42')).result.files).toMatchObject([{ path: 'out.txt' }]);
});

test('the manual has every setting, with its variable and its default', async () => {
  const tables = PAGES_WITH_SETTINGS.map(readPage).join('');
  const rows = [...tables.matchAll(/^\| `([\w.]+)` \| `([A-Z_]+)` \| (?:`([^`~]+)`)?/gm)];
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
  const listed = readPage('docs/reference/api.md').match(/(?<=`)(GET|POST|PUT|PATCH|DELETE) \/[^`]*/g);
  expect(listed.sort()).toEqual(routes.sort());
});

test("the library's reference has every export and every method", () => {
  const page = readPage(LIBRARY);
  expect(Object.keys(library).filter((name) => !page.includes(`\`${name}`))).toEqual([]);
  expect(Object.keys(OPERATIONS).filter((name) => !page.includes(`\`${name}(`))).toEqual([]);
});

test.each([
  ['createControlPlane', '42\n'],
  ['Client', '1\n2\n3\n'],
  ['Errors', "invalid [ 'timeout' ]\n"],
])("the library's example under %s runs", async (heading, printed) => {
  const reader = newReader({ COFFERDAM_API_KEY: 'an-admin-key-for-the-tests' });
  if (heading !== 'createControlPlane') reader.env.COFFERDAM_URL = (await reader.serve()).url;
  expect(await reader.node(codeBlocks(LIBRARY, 'js', heading)[0])).toBe(printed);
});

test("the library's example of paginate lists the dead tasks", async () => {
  const { url, apiKey, client } = await serve();
  const spec = { id: 'doomed', type: 'trusted', cmd: 'false', retryOnFailure: true, maxRetries: 0 };
  expect(await client.submit(spec, { wait: '30s' })).toMatchObject({ state: 'dead' });
  const { node } = newReader({ COFFERDAM_URL: url, COFFERDAM_API_KEY: apiKey });
  expect(await node(codeBlocks(LIBRARY, 'js', 'Pages')[0])).toBe('doomed exited\n');
});
