import { expect, inject, onTestFinished } from 'vitest';
import { selectorOf } from '../../src/runtimes/kubernetes/names.ts';
import { variableOf } from '../../src/settings/config.ts';
import { cliUser } from '../support/cli.ts';
import { commandRunner, startSystem } from '../support/system.ts';
import { leftovers, listObjects, NAMESPACE, requireEnv } from './kubectl.ts';

export const TRUSTED = { type: 'trusted' };
/** Settings for a test that runs only trusted work, and so needs no canary pod. */
export const NO_SANDBOXES = { untrustedPoolSize: 0 };

export const settingsWith = ({ kubernetes = {}, ...settings } = {}) => ({
  runtime: 'kubernetes',
  namespace: NAMESPACE,
  defaultImage: requireEnv('TESTBED_IMAGE'),
  minIsolation: 'gvisor',
  ...settings,
  // The node is small, and must fit the pods of several tests.
  kubernetes: {
    initImage: inject('initImage'),
    kubeconfig: inject('kubeconfig'),
    cpuShare: 0.01,
    ...kubernetes,
  },
});

/** Returns the same settings as `settingsWith`, as environment variables. */
export function variablesWith(settings = {}) {
  const { kubernetes, ...rest } = settingsWith(settings);
  const inner = Object.entries(kubernetes).map(([name, value]) => [`kubernetes.${name}`, value]);
  return Object.fromEntries(
    [...Object.entries(rest), ...inner].map(([name, value]) => [variableOf(name), `${value}`]),
  );
}

/** Starts a control plane in this process. The test fails if it leaves anything in the cluster. */
export async function install(settings = {}, base = {}) {
  let selector: string;
  // This check is registered first, so that it runs after the control plane has closed.
  onTestFinished(() => expect.poll(() => leftovers(selector)).toEqual([]));
  const started = await startSystem(settingsWith(settings), base);
  selector = selectorOf(await started.system.ledger.remember('id', ''));
  const find = (kind, more = '') => listObjects(kind, [selector, more].filter(Boolean).join());
  const podOf = async (title) =>
    (await find('pods')).find(({ metadata }) => metadata.name.includes(`job-${title}-`));
  return { ...started, selector, find, podOf };
}

/** Returns a `start` function, each call of which starts another server process on the same ledger. */
export function replicas(settings = {}, base = {}) {
  const { serve, cli } = cliUser(variablesWith({ drainTimeout: 0, ...settings }));
  async function start(options = {}) {
    const server = await serve({}, options);
    const stop = () => server.child.kill('SIGTERM') && server.done;
    onTestFinished(stop);
    return { ...server, ...commandRunner(server.client, base), stop };
  }
  return { start, cli };
}
