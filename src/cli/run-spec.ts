/** Builds the spec of a task or a sandbox from flags. */
import type { SandboxSpec } from '../api/sandbox.ts';
import type { TaskSpec } from '../api/spec.ts';
import { CofferdamError, describeIssue, quote } from '../primitives/errors.ts';
import { asApiInput } from './api-input.ts';
import type { RUN } from './commands/run.declaration.ts';
import type { FlagValues, OptionsOf } from './declaration.ts';
import type { BOX_FLAGS } from './shared-flags.ts';
import { readInputs } from './workspace-files.ts';

export async function specFromFlags(cmd: string[], flags: OptionsOf<typeof RUN.run>): Promise<TaskSpec> {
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
    // The task is not retried, because a user is watching it, and its standard input cannot be read twice.
    maxRetries: 0,
  };
}

export async function boxFromFlags(flags: FlagValues<typeof BOX_FLAGS>): Promise<SandboxSpec> {
  const { image, isolation, memory, cpus, pids, disk, egress, allow } = flags;
  if (egress && allow)
    throw new CofferdamError('invalid', '--allow sets the egress policy by itself; leave out --egress.');
  const resources = { memory, disk, cpus, pids: parseNumberFlag('--pids', pids) };
  return asApiInput<SandboxSpec>({
    image,
    isolation,
    env: parseEnvFlags(flags.env),
    files: flags.file && (await readInputs(flags.file)),
    resources: Object.values(resources).some((limit) => limit !== undefined) ? resources : undefined,
    egress: allow ? { allow } : egress,
  });
}

export const parseEnvFlags = (assignments?: string[]) =>
  assignments && Object.fromEntries(assignments.map(parseEnvFlag));

function parseNumberFlag(flag: string, text?: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d*\.?\d+$/.test(text)) return Number(text);
  throw new CofferdamError('invalid', `${flag}: must be a number, not ${quote(text)}`);
}

function parseEnvFlag(assignment: string): [string, string] {
  const [name = '', ...rest] = assignment.split('=');
  const value = rest.length > 0 ? rest.join('=') : process.env[name];
  if (value !== undefined) return [name, value];
  throw new CofferdamError(
    'invalid',
    `--env: ${quote(name)} is not set in your environment; write NAME=VALUE.`,
  );
}

/** The flags whose names differ from the spec field that they fill. */
const FLAG_OF_FIELD: Record<string, string> = { files: '--file', outputs: '--output', cmd: 'CMD' };

/** Rewrites a validation error to name the flags that the user typed, in place of the spec's fields. */
export function inTermsOfFlags(error: unknown): unknown {
  if (!(error instanceof CofferdamError) || !error.issues) return error;
  const lines = error.issues.map(({ path, message }) => {
    const [field, ...rest] = path[0] === 'resources' || path[1] === 'allow' ? path.slice(1) : path;
    const names = rest.filter((key) => typeof key === 'string');
    return field
      ? describeIssue({ path: [FLAG_OF_FIELD[field] ?? `--${field}`, ...names], message })
      : message;
  });
  return new CofferdamError(error.code, lines.join('\n'));
}
