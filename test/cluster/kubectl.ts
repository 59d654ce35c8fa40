/** Acts on the cluster as its administrator. The test bed's environment variables say where the cluster is. */
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

export const NAMESPACE = 'cofferdam-workloads';

export function requireEnv(name) {
  if (process.env[name]) return process.env[name];
  throw new Error(`${name} is not set. Run "npm run test:cluster", or see tools/testbed/README.md.`);
}

export async function runCommand(program, args, input = '') {
  const running = promisify(execFile)(program, args, { maxBuffer: 2 ** 26 });
  running.child.stdin.on('error', () => {}).end(input);
  return (await running).stdout;
}

export const testbed = (...args) => runCommand(requireEnv('TESTBED'), args);
export const kubectl = (...args) => runCommand('kubectl', ['-n', NAMESPACE, ...args]);
export const apply = (...items) =>
  runCommand(
    'kubectl',
    ['-n', NAMESPACE, 'apply', '-f', '-'],
    JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
  );

export const listObjects = async (kinds, selector = '') =>
  JSON.parse(await kubectl('get', kinds, '-l', selector, '-o', 'json')).items;

/** Lists the names of the pods, policies and secrets that exist, except for the permanent default-deny policy. */
export const leftovers = async (selector = '') =>
  (await listObjects('pods,networkpolicies,secrets', selector))
    .map(({ metadata }) => metadata.name)
    .filter((name) => name !== 'default-deny');
