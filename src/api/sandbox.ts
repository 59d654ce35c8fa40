/** The requests and replies of live sandboxes. */
import * as z from 'zod';
import { duration } from '../primitives/scalars.ts';
import { DAY, HOUR, KiB } from '../primitives/units.ts';
import type { PageQuery } from './page.ts';
import { pageQuery } from './queries.ts';
import { type Duration, specSchema, type TaskSpec } from './spec.ts';
import { STATES, type TaskState } from './states.ts';
import { type Result, STREAMS, taskSchema, time } from './task.ts';

/**
 * A command must fit in one request to the init (the sandbox's first process, which starts the commands), together
 * with the sandbox's own environment variables.
 */
const MAX_COMMAND_BYTES = 512 * KiB;

const specFields = specSchema.shape;

/** The fields of a task spec that mean nothing for a sandbox. */
export const NOT_FOR_SANDBOXES = {
  cmd: true,
  payload: true,
  stdin: true,
  outputs: true,
  timeout: true,
} as const;

export const sandboxSchema = z
  .strictObject(specFields)
  .omit({ ...NOT_FOR_SANDBOXES, type: true, maxRetries: true, retryOnFailure: true });

export const createQuery = z.strictObject({
  wait: duration(1, HOUR).prefault('2m').describe('How long it may take to come up, before it is given up'),
});
export const sandboxQuery = pageQuery.extend({ state: z.enum(STATES).default('running') });
export const renewalSchema = z.strictObject({
  lease: specFields.lease.describe('How long it has from now; by default, the lease that it was made with'),
});

export const sandboxPath = z
  .string()
  .min(1)
  .max(4000)
  .refine((text) => !/[\0\p{Cs}]/u.test(text), 'must be text with no NUL character')
  .describe('Absolute, or from /workspace');

export const commandSchema = z
  .strictObject({
    cmd: specFields.cmd.unwrap().describe('A string runs under sh -c'),
    env: specFields.env,
    cwd: sandboxPath.optional(),
    stdin: specFields.stdin,
    interactive: z.boolean().default(false).describe('Keep its input open, for later calls to write to'),
    timeout: duration(1, 24 * DAY).optional(),
    background: z.boolean().default(false).describe('End the reply as soon as it has started'),
  })
  .refine(({ cmd, env }) => Buffer.byteLength(JSON.stringify([cmd, env])) <= MAX_COMMAND_BYTES, {
    path: ['cmd'],
    error: 'is over 512Ki together with "env"; write long text to a file',
  });

const commandEnd = taskSchema.shape.result
  .unwrap()
  .pick({ reason: true, exitCode: true, signal: true, error: true });

const commandEventSchema = z.discriminatedUnion('event', [
  z.object({ event: z.literal('start'), pid: z.int() }),
  z.object({ event: z.literal('gap'), bytes: z.int().describe('How much output is no longer kept') }),
  z.object({ event: z.enum(STREAMS), base64: z.string() }),
  commandEnd.extend({ event: z.literal('end') }),
]);

export const commandInfoSchema = z.object({
  pid: z.int().describe('The process id, as the sandbox sees it'),
  cmd: specFields.cmd.unwrap(),
  cwd: z.string(),
  startedAt: time,
  end: commandEnd.nullable().describe('Null while it runs'),
});

export const fileInfoSchema = z.object({
  name: z.string(),
  path: z.string(),
  kind: z.enum(['file', 'directory', 'link', 'other']),
  size: z.number(),
  mode: z.int(),
  modifiedAt: time,
  target: z.string().optional().describe('Where a link points to'),
});

export type Renewal = z.input<typeof renewalSchema>;
export type CommandSpec = z.input<typeof commandSchema>;
export type CommandEvent = z.output<typeof commandEventSchema>;

/** Describes a live sandbox. It has the fields of a task's spec, except those for a command and for retries. */
export type SandboxSpec = Omit<
  TaskSpec,
  keyof typeof NOT_FOR_SANDBOXES | 'type' | 'maxRetries' | 'retryOnFailure' | 'lease'
> & {
  /** The sandbox ends when it has not been renewed for this long. Commands do not renew it. The default is `5m`. */
  lease?: Duration | undefined;
};

/** Says how long to wait for a new sandbox. */
export type CreateSandboxOptions = {
  /** How long to wait for the sandbox to come up before giving up on it, at most `1h`. The default is `2m`. */
  wait?: Duration | undefined;
  /** Aborts the wait. */
  signal?: AbortSignal;
};

/** Selects a page of sandboxes. */
export type SandboxQuery = PageQuery & {
  /** Selects the sandboxes in this state. The default is `running`. */
  state?: TaskState | undefined;
};

/** How a command ended. */
export type CommandEnd = Pick<Result, 'reason' | 'exitCode' | 'signal' | 'error'>;

/** Describes a command in a sandbox. */
export type CommandInfo = {
  /** The process id, as the sandbox sees it. */
  pid: number;
  /** The command as it was given. */
  cmd: string | string[];
  /** The folder that the command started in. */
  cwd: string;
  /** When the command started, in ISO 8601. */
  startedAt: string;
  /** How the command ended, or null while it runs. */
  end: CommandEnd | null;
};

/** Describes a file, a folder or a link in a sandbox. */
export type FileInfo = {
  /** The last part of the path. */
  name: string;
  /** The path in the sandbox. */
  path: string;
  /** What is at the path. */
  kind: 'file' | 'directory' | 'link' | 'other';
  /** The size in bytes. */
  size: number;
  /** The Unix mode bits. */
  mode: number;
  /** When the content last changed, in ISO 8601. */
  modifiedAt: string;
  /** Where a link points to. */
  target?: string;
};
