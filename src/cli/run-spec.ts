import type { SandboxSpec } from '../api/sandbox.ts';
import type { TaskSpec } from '../api/spec.ts';
import { CofferdamError, describeIssue, quote } from '../primitives/errors.ts';
import { readInputs } from './workspace-files.ts';

export interface BoxFlags extends Pick<TaskSpec, 'image' | 'isolation'> {
  memory?: string;
  cpus?: string;
  pids?: string;
  disk?: string;
  env?: string[];
  file?: string[];
  egress?: 'public' | 'none';
  allow?: string[];
}

export interface SpecFlags extends BoxFlags, Pick<TaskSpec, 'id' | 'type' | 'timeout'> {
  output?: string[];
}

export async function specFromFlags(cmd: string[], flags: SpecFlags): Promise<TaskSpec> {
  const { id, type, image, timeout } = flags;
  if (cmd.length === 0 && !image)
    throw new CofferdamError('invalid', 'Name a command, as in: cofferdam run -- echo hello');
  if (type === 'sandbox')
    throw new CofferdamError('invalid', 'For a sandbox that stays up, use: cofferdam sandbox create');
  return {
    id,
    type,
    timeout,
    cmd: cmd.length > 0 ? cmd : undefined,
    ...(await boxFromFlags(flags)),
    outputs: flags.output,
    // Someone is watching, and may have fed it input that is now spent.
    maxRetries: 0,
  };
}

export async function boxFromFlags(flags: BoxFlags): Promise<SandboxSpec> {
  const { image, isolation, memory, cpus, pids, disk, egress, allow } = flags;
  if (egress && allow)
    throw new CofferdamError('invalid', '--allow is a policy of its own; leave out --egress.');
  const resources = { memory, disk, cpus, pids: numberOf('--pids', pids) };
  return {
    image,
    isolation,
    env: variablesOf(flags.env),
    files: flags.file && (await readInputs(flags.file)),
    resources: Object.values(resources).some((limit) => limit !== undefined) ? resources : undefined,
    egress: allow ? { allow } : egress,
  };
}

export const variablesOf = (assignments?: string[]) =>
  assignments && Object.fromEntries(assignments.map(variableOf));

function numberOf(flag: string, text?: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d*\.?\d+$/.test(text)) return Number(text);
  throw new CofferdamError('invalid', `${flag}: must be a number, not ${quote(text)}`);
}

function variableOf(assignment: string): [string, string] {
  const [name = '', ...rest] = assignment.split('=');
  const value = rest.length > 0 ? rest.join('=') : process.env[name];
  if (value !== undefined) return [name, value];
  throw new CofferdamError('invalid', `--env: ${quote(name)} is not set here; write NAME=VALUE.`);
}

const FLAGS: Record<string, string> = { files: '--file', outputs: '--output', cmd: 'CMD' };

/** The user wrote flags, so an error names those, and not the fields that they became. */
export function inTermsOfFlags(error: unknown): unknown {
  if (!(error instanceof CofferdamError) || !error.issues) return error;
  const lines = error.issues.map(({ path, message }) => {
    const [field, ...rest] = path[0] === 'resources' || path[1] === 'allow' ? path.slice(1) : path;
    const names = rest.filter((key) => typeof key === 'string');
    return field ? describeIssue({ path: [FLAGS[field] ?? `--${field}`, ...names], message }) : message;
  });
  return new CofferdamError(error.code, lines.join('\n'));
}
