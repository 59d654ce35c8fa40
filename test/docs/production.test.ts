/**
 * Runs the production guides as far as one unprivileged machine can. Packages are not installed, and neither systemd
 * nor a cluster is used. test/cluster/alone/deploy.test.ts applies the same manifests to a real cluster.
 */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { loadConfig, variableOf } from '../../src/settings/config.ts';
import { SETTING_NAMES } from '../../src/settings/schema.ts';
import { scratchDir } from '../support/scratch.ts';
import { newDatabase } from '../support/stores.ts';
import { codeBlocks, readPage } from './pages.ts';
import { newReader } from './reader.ts';

const ONE_MACHINE = 'docs/guides/production-one-machine.md';
const KUBERNETES = 'docs/guides/production-kubernetes.md';

const parseAssignments = (lines) => Object.fromEntries(lines.map((line) => line.split(/=(.*)/, 2)));

test('the guide for one machine serves a tenant over TLS, and its backup restores that tenant', async () => {
  const root = scratchDir();
  for (const folder of ['etc', 'var/lib', 'var/backups']) {
    mkdirSync(join(root, folder, 'cofferdam'), { recursive: true });
  }
  let port = '';
  // The guide's folders move into a scratch folder, and its host becomes loopback.
  const block = (heading, language = 'sh') =>
    codeBlocks(ONE_MACHINE, language, heading)[0]
      .replaceAll(/\/(etc|var\/lib|var\/backups)\/cofferdam/g, `${root}$&`)
      .replaceAll('/usr/local/bin/', '')
      .replaceAll('cofferdam.example.com', 'localhost')
      .replaceAll('localhost:8443', `localhost:${port}`);

  const unit = parseAssignments(block('Start the service', 'ini').split('\n'));
  const { env, shell, serve } = newReader({
    ...parseAssignments([unit.Environment]),
    COFFERDAM_DATA_DIR: undefined,
  });
  writeFileSync(env.COFFERDAM_CONFIG, block('Configure', 'yaml'));
  await shell(block('Configure'));

  const server = await serve(unit.ExecStart);
  port = new URL(server.url).port;
  expect(await shell(block('Start the service'))).toMatch(/ok +server +https:/);
  const printed = await shell(`${block('Create keys')}printf '\n%s' "$KEY"`);
  const [task, key] = printed.split('\n').slice(-2);
  expect(JSON.parse(task)).toMatchObject({ state: 'completed', result: { isolation: 'gvisor' } });

  await expect.poll(() => shell('cofferdam audit checkpoint')).toContain('signature');
  await shell(block('Back up'));
  await server.stop();
  rmSync(join(root, 'var/lib/cofferdam/ledger.db'));
  expect(await shell(block('Restore'))).toMatch(/^OK: events 1 to/);

  await serve(unit.ExecStart);
  expect(await shell(`COFFERDAM_API_KEY=${key} cofferdam logs first`)).toBe('hello\n');
}, 120_000);

test("the Kubernetes guide's overlay fits deploy/base, and gives settings that load", async () => {
  const { cwd, shell } = newReader();
  mkdirSync(join(cwd, 'deploy/base'), { recursive: true });
  await shell(codeBlocks(KUBERNETES, 'sh', 'Write the secrets')[0]);

  const overlay = parse(codeBlocks(KUBERNETES, 'yaml')[0]);
  const [folder] = overlay.resources;
  const base = parse(readPage(`${folder}/kustomization.yaml`));
  const [deployment] = parseAllDocuments(readPage(`${folder}/server.yaml`)).map((part) => part.toJS());
  const [container] = deployment.spec.template.spec.containers;
  const [image] = overlay.images;
  expect(image.name).toBe(container.image);
  expect(codeBlocks(KUBERNETES, 'sh', 'Build the image')[0]).toContain(
    `push ${image.newName}:${image.newTag}`,
  );
  const { literals, ...configMap } = base.configMapGenerator[0];
  expect(overlay.configMapGenerator).toMatchObject([{ ...configMap, behavior: 'merge' }]);

  const secrets = readFileSync(join(cwd, folder, base.secretGenerator[0].envs[0]), 'utf8');
  const env = parseAssignments([
    ...literals,
    ...overlay.configMapGenerator[0].literals,
    ...secrets.trim().split('\n'),
    ...container.env.map(({ name, value }) => `${name}=${value}`),
  ]);
  // The loader ignores a variable that it does not know, so a misspelt one has to be looked for.
  expect(SETTING_NAMES.map(variableOf)).toEqual(expect.arrayContaining(Object.keys(env)));
  expect(await loadConfig({ given: {}, isServer: true, env })).toMatchObject({
    runtime: 'kubernetes',
    minIsolation: 'gvisor',
    secret: expect.stringMatching(/^[0-9a-f]{64}$/),
    database: { url: expect.stringContaining('sslmode=verify-full') },
    egress: { default: 'none' },
  });
});

test("the Kubernetes guide's commands for a pod work beside a replica on Postgres", async () => {
  const { url, schema } = newDatabase();
  const { installScript, serve, shell } = newReader({
    COFFERDAM_API_KEY: 'the-admin-key-of-all-replicas',
    COFFERDAM_SECRET: 'the-secret-of-all-replicas',
  });
  await serve('cofferdam serve', { DATABASE_URL: url, COFFERDAM_DATABASE_SCHEMA: schema });
  // This stands in for "kubectl exec": it runs the words after "--" on this machine.
  installScript('kubectl', 'while [ "$1" != -- ]; do shift; done; shift; exec "$@"');
  expect(await shell(codeBlocks(KUBERNETES, 'sh', 'Deploy')[1])).toMatch(/completed.*^hello\ncfd_/ms);
});
