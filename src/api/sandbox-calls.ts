/** The calls into a live sandbox. The worker that runs the sandbox, the routes and the client all read this table. */
import * as z from 'zod';
import { flag, numeric } from '../primitives/scalars.ts';
import type { Page } from './page.ts';
import {
  type CommandEvent,
  type CreateSandboxOptions,
  commandInfoSchema,
  commandSchema,
  fileInfoSchema,
  type Renewal,
  type SandboxQuery,
  type SandboxSpec,
  sandboxPath,
} from './sandbox.ts';
import type { Task } from './task.ts';

export interface CallDescription {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** The route, relative to the sandbox's own route. */
  path: string;
  summary: string;
  request: z.ZodObject;
  /** What the HTTP body holds. Unless the body holds the request, the request's fields go in the URL. */
  body?: 'request' | 'bytes';
  reply: z.ZodType | 'events' | 'bytes';
}

export const SIGNALS = ['SIGKILL', 'SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;
const commandRequest = z.strictObject({ pid: numeric(z.int().min(1)) });
const fileRequest = z.strictObject({ path: sandboxPath });

export const CALLS = {
  run: {
    method: 'POST',
    path: '/commands',
    summary: 'Start a command, and stream its events as JSON Lines',
    request: commandSchema,
    body: 'request',
    reply: 'events',
  },
  commands: {
    method: 'GET',
    path: '/commands',
    summary: 'List the commands that are running, and the last that have ended',
    request: z.strictObject({}),
    reply: z.object({ items: z.array(commandInfoSchema) }),
  },
  follow: {
    method: 'GET',
    path: '/commands/:pid',
    summary: "Stream a command's events as JSON Lines, from the oldest output that is kept",
    request: commandRequest,
    reply: 'events',
  },
  input: {
    method: 'POST',
    path: '/commands/:pid/stdin',
    summary: 'Write to the input of an interactive command',
    request: commandRequest.extend({ end: flag.default(false).describe('Close the input afterwards') }),
    body: 'bytes',
    reply: commandInfoSchema,
  },
  kill: {
    method: 'POST',
    path: '/commands/:pid/kill',
    summary: "Signal a command's process group",
    request: commandRequest.extend({ signal: z.enum(SIGNALS).default('SIGKILL') }),
    reply: commandInfoSchema,
  },
  read: { method: 'GET', path: '/files', summary: 'Download a file', request: fileRequest, reply: 'bytes' },
  write: {
    method: 'PUT',
    path: '/files',
    summary: 'Upload a file, and make the folders that lead to it',
    request: fileRequest.extend({ executable: flag.default(false) }),
    body: 'bytes',
    reply: fileInfoSchema,
  },
  remove: {
    method: 'DELETE',
    path: '/files',
    summary: 'Remove a file, or a folder with all that is in it',
    request: fileRequest,
    reply: fileInfoSchema,
  },
  stat: {
    method: 'GET',
    path: '/files/stat',
    summary: 'Describe a file, a folder or a link',
    request: fileRequest,
    reply: fileInfoSchema,
  },
  list: {
    method: 'GET',
    path: '/files/list',
    summary: 'List a folder',
    request: z.strictObject({ path: sandboxPath.default('.') }),
    reply: z.object({ items: z.array(fileInfoSchema) }),
  },
  mkdir: {
    method: 'POST',
    path: '/files/mkdir',
    summary: 'Make a folder, and those that lead to it',
    request: fileRequest,
    reply: fileInfoSchema,
  },
  move: {
    method: 'POST',
    path: '/files/move',
    summary: 'Move or rename',
    request: fileRequest.extend({ to: sandboxPath }),
    reply: fileInfoSchema,
  },
} as const satisfies Record<string, CallDescription>;

type Calls = typeof CALLS;
type ReplyAs<Kind> = Kind extends 'events'
  ? AsyncIterable<CommandEvent>
  : Kind extends 'bytes'
    ? AsyncIterable<Buffer>
    : z.output<Kind>;

export type CallName = keyof Calls;
export type CallRequest<Name extends CallName> = z.input<Calls[Name]['request']>;
/** A call's request after validation. */
export type ValidatedRequest<Name extends CallName> = z.output<Calls[Name]['request']>;
export type CallReply<Name extends CallName> = ReplyAs<Calls[Name]['reply']>;
/** Bytes that come in chunks, such as a readable stream. */
export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface CallOptions {
  /** The data to send, for a call whose `body` is `bytes`. */
  bytes?: ByteSource;
  /** A streamed reply must be read to its end, or else be aborted with this signal. */
  signal?: AbortSignal;
}

export type SandboxCall = <Name extends CallName>(
  name: Name,
  request: CallRequest<Name>,
  options?: CallOptions,
) => Promise<CallReply<Name>>;

/** Reaches one tenant's sandboxes by their ids, over HTTP or within the process. */
export interface SandboxPort {
  create(spec?: SandboxSpec, options?: CreateSandboxOptions): Promise<Task>;
  get(id: string): Promise<Task>;
  list(query?: SandboxQuery): Promise<Page<Task>>;
  renew(id: string, renewal?: Renewal): Promise<Task>;
  remove(id: string): Promise<Task>;
  /** Returns a function that makes calls into the sandbox with this id. */
  into(id: string): SandboxCall;
}
