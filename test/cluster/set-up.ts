/** Gives the tests only the Kubernetes rights that deploy/ grants, and checks at the end that they left nothing. */
import { createHash } from 'node:crypto';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../src/package.ts';
import { retry } from '../../src/resilience/retry.ts';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';
import { shippedPath } from '../../src/runtimes/shared/native.ts';
import { makeDir } from '../support/scratch.ts';
import { leftovers, NAMESPACE, requireEnv, runCommand, testbed } from './kubectl.ts';

const BASE_MANIFESTS = ['namespaces', 'rbac', 'runtime-classes', 'default-deny'];

export default async function setUp({ provide }) {
  requireEnv('KUBECONFIG');
  const directory = makeDir();
  for (const name of BASE_MANIFESTS)
    await runCommand('kubectl', ['apply', '-f', packagePath(`deploy/base/${name}.yaml`)]);
  provide('initImage', await pushInit(join(directory, 'image')));
  provide('kubeconfig', await writeKubeconfig(join(directory, 'kubeconfig')));

  return async () => {
    await removeTree(directory);
    const checkEmpty = async () => {
      const names = await leftovers();
      if (names.length > 0) throw new Error(`The tests left these in ${NAMESPACE}: ${names.join(', ')}`);
    };
    await retry(checkEmpty, { retries: 90, strategy: 'fixed', jitter: false }).catch((error) => {
      // Vitest only prints what a teardown throws.
      process.exitCode = 1;
      throw error;
    });
  };
}

async function pushInit(root) {
  const init = shippedPath('init');
  const name = `cofferdam-init:${createHash('sha256').update(readFileSync(init)).digest('hex').slice(0, 12)}`;
  cpSync(init, join(root, 'usr/local/bin/cofferdam-init'));
  await testbed('push-image', name, root);
  return `${requireEnv('TESTBED_REGISTRY')}/${name}`;
}

async function writeKubeconfig(path) {
  const config = JSON.parse(
    await runCommand('kubectl', ['config', 'view', '--minify', '--flatten', '-o', 'json']),
  );
  const token = await runCommand('kubectl', [
    '-n',
    'cofferdam',
    'create',
    'token',
    'cofferdam',
    '--duration=3h',
  ]);
  config.users[0].user = { token: token.trim() };
  writeFileSync(path, JSON.stringify(config), { mode: 0o600 });
  return path;
}
