import type { Readable } from 'node:stream';
import * as z from 'zod';
import type { Api } from '../tasks/api.ts';
import type { Principal } from '../tasks/keys.ts';

/** `tenant`: any valid key, and only its own tenant's data. */
export type Right = 'public' | 'tenant' | 'admin';

/** The API validates whatever it is given, so a request's parts go to it as they came. */
export type Unchecked = never;

export interface Call {
  params: Record<'id' | '*', string>;
  query: Unchecked;
  body: Unchecked;
  /** Aborts when the caller hangs up. */
  signal: AbortSignal;
}

export interface Caller {
  by: Principal;
  api: Api;
}

export interface Download {
  bytes: Buffer | Readable;
  headers?: Record<string, string | number>;
}

interface Described {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** `:id` is one segment, and a final `*` is the rest. */
  path: string;
  operation: string;
  summary: string;
  query?: z.ZodObject;
  /** `bytes` come to the handler as they arrive, and have no limit. */
  body?: z.ZodType | 'bytes';
  status?: number;
  /** Of a reply that is bytes. */
  mediaType?: string;
}

type Answering<Context> =
  | { reply: z.ZodType; handle(context: Context): Promise<unknown> }
  | { reply: 'bytes'; handle(context: Context): Promise<Download> };

/** One description gives the handler, its guard and its part of the OpenAPI document. */
export type Route = Described &
  (
    | ({ right: 'public' } & Answering<Call>)
    | ({ right: Exclude<Right, 'public'> } & Answering<Call & Caller>)
  );

export const BYTES = 'application/octet-stream';

export const pageOf = (item: z.ZodType) =>
  z.object({ items: z.array(item), nextCursor: z.string().nullable() });
