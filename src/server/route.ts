import type { Readable } from 'node:stream';
import type * as z from 'zod';
import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';

/** `tenant`: any valid key, and only its own tenant's data. */
export type Right = 'public' | 'tenant' | 'admin';

export interface RouteRequest {
  params: Record<'id' | '*', string>;
  query: object;
  body: unknown;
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

interface Answering<Context> {
  /** For `bytes`, the handler gives a `Download`. */
  reply: z.ZodType | 'bytes';
  handle(context: Context): Promise<unknown>;
}

/** One description gives the handler, its guard and its part of the OpenAPI document. */
export type Route = Described &
  (
    | ({ right: 'public' } & Answering<RouteRequest>)
    | ({ right: Exclude<Right, 'public'> } & Answering<RouteRequest & Caller>)
  );

export const BYTES = 'application/octet-stream';
