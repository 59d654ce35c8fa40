/** The administrator's side of the cluster. All that is known of it comes from the test bed's variables. */
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

export const NAMESPACE = 'cofferdam-workloads';

export function variable(name) {
  if (process.env[name]) return process.env[name];
  throw new Error(`${name} is not set. Run "npm run test:cluster", or see tools/testbed/README.md.`);
}

export async function command(program, args, input = '') {
  const running = promisify(execFile)(program, args, { maxBuffer: 2 ** 26 });
  running.child.stdin.on('error', () => {}).end(input);
  return (await running).stdout;
}

export const testbed = (...args) => command(variable('TESTBED'), args);
export const kubectl = (...args) => command('kubectl', ['-n', NAMESPACE, ...args]);
export const apply = (...items) =>
  command(
    'kubectl',
    ['-n', NAMESPACE, 'apply', '-f', '-'],
    JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
  );

export const objects = async (kinds, selector = '') =>
  JSON.parse(await kubectl('get', kinds, '-l', selector, '-o', 'json')).items;

/** Less the standing policy. */
export const leftovers = async (selector = '') =>
  (await objects('pods,networkpolicies,secrets', selector))
    .map(({ metadata }) => metadata.name)
    .filter((name) => name !== 'default-deny');
