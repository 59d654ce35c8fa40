import type { Readable } from 'node:stream';
import type * as z from 'zod';
import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';

/** Who may call a route. `tenant` admits any valid key, which then sees only its own tenant's data. */
export type Right = 'public' | 'tenant' | 'admin';

export interface RouteRequest {
  params: Record<'id' | '*', string>;
  query: object;
  body: unknown;
  /** Aborts when the caller disconnects. */
  signal: AbortSignal;
}

export interface Caller {
  principal: Principal;
  /** The API, limited to the rights of `principal`. */
  api: Api;
}

export interface Download {
  bytes: Buffer | Readable;
  headers?: Record<string, string | number>;
}

interface RouteDescription {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** `:id` matches one segment, and a final `*` matches the rest of the path. */
  path: string;
  /** The `operationId` in the OpenAPI document. */
  operation: string;
  summary: string;
  query?: z.ZodObject;
  /** With `bytes`, the body is streamed to the handler, and has no size limit. */
  body?: z.ZodType | 'bytes';
  /** The status of a successful reply. The default is 200. */
  status?: number;
  /** The content type of a `bytes` reply. The default is `application/octet-stream`. */
  mediaType?: string;
}

interface RouteResponder<Context> {
  /** With `bytes`, the handler returns a `Download`. */
  reply: z.ZodType | 'bytes';
  handle(context: Context): Promise<unknown>;
}

/** A route's handler, its check of rights and its entry in the OpenAPI document all come from this one object. */
export type Route = RouteDescription &
  (
    | ({ right: 'public' } & RouteResponder<RouteRequest>)
    | ({ right: Exclude<Right, 'public'> } & RouteResponder<RouteRequest & Caller>)
  );

export const OCTET_STREAM = 'application/octet-stream';
