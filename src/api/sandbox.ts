/** What goes into a live sandbox, and what comes out. */
import * as z from 'zod';
import { duration } from '../primitives/scalars.ts';
import { DAY, HOUR, KiB } from '../primitives/units.ts';
import { pageQuery } from './queries.ts';
import { specSchema } from './spec.ts';
import { STATES } from './states.ts';
import { STREAMS, taskSchema, time } from './task.ts';

/** With the sandbox's own variables, it must fit in one request to the init. */
const MAX_COMMAND = 512 * KiB;

const fields = specSchema.shape;

/** The fields of a task spec that mean nothing for a sandbox. */
export const NOT_FOR_SANDBOXES = {
  cmd: true,
  payload: true,
  stdin: true,
  outputs: true,
  timeout: true,
} as const;

export const sandboxSchema = z
  .strictObject(fields)
  .omit({ ...NOT_FOR_SANDBOXES, type: true, maxRetries: true, retryOnFailure: true });

export const createQuery = z.strictObject({
  wait: duration(1, HOUR).prefault('2m').describe('How long it may take to come up, before it is given up'),
});
export const sandboxQuery = pageQuery.extend({ state: z.enum(STATES).default('running') });
export const renewalSchema = z.strictObject({
  lease: fields.lease.describe('How long it has from now; by default, the lease that it was made with'),
});

export const sandboxPath = z
  .string()
  .min(1)
  .max(4000)
  .refine((text) => !/[\0\p{Cs}]/u.test(text), 'must be text with no NUL character')
  .describe('Absolute, or from /workspace');

export const commandSchema = z
  .strictObject({
    cmd: fields.cmd.unwrap().describe('A string runs under sh -c'),
    env: fields.env,
    cwd: sandboxPath.optional(),
    stdin: fields.stdin,
    interactive: z.boolean().default(false).describe('Keep its input open, for later calls to write to'),
    timeout: duration(1, 24 * DAY).optional(),
    background: z.boolean().default(false).describe('End the reply as soon as it has started'),
  })
  .refine(({ cmd, env }) => Buffer.byteLength(JSON.stringify([cmd, env])) <= MAX_COMMAND, {
    path: ['cmd'],
    error: 'is over 512Ki together with "env"; write long text to a file',
  });

const commandEnd = taskSchema.shape.result
  .unwrap()
  .pick({ reason: true, exitCode: true, signal: true, error: true });

const commandEventSchema = z.discriminatedUnion('event', [
  z.object({ event: z.literal('start'), pid: z.int() }),
  z.object({ event: z.literal('gap'), bytes: z.int().describe('Of output that is no longer kept') }),
  z.object({ event: z.enum(STREAMS), base64: z.string() }),
  commandEnd.extend({ event: z.literal('end') }),
]);

export const commandInfoSchema = z.object({
  pid: z.int().describe('As the sandbox sees it'),
  cmd: fields.cmd.unwrap(),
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
  target: z.string().optional().describe('Of a link'),
});

export type SandboxSpec = z.input<typeof sandboxSchema>;
export type CreateOptions = z.input<typeof createQuery> & { signal?: AbortSignal };
export type SandboxQuery = z.input<typeof sandboxQuery>;
export type Renewal = z.input<typeof renewalSchema>;
export type CommandSpec = z.input<typeof commandSchema>;
export type CommandEnd = z.output<typeof commandEnd>;
export type CommandEvent = z.output<typeof commandEventSchema>;
export type CommandInfo = z.output<typeof commandInfoSchema>;
export type FileInfo = z.output<typeof fileInfoSchema>;
