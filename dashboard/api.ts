import { type Query, withQuery } from './route.ts';
import { endSession, session } from './session.ts';
import { Store } from './store.ts';

export interface Call {
  query?: Query;
  body?: unknown;
  /** In place of the session's. */
  key?: string;
  signal?: AbortSignal;
  deadlineMs?: number;
}

type Method = 'GET' | 'POST' | 'DELETE';

/** For a call that takes as long as there is data, such as an export. */
export const PATIENT = { deadlineMs: 30 * 60_000 };

export const isConnected = new Store(true);

/** The server's own "no", in its own words. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, detail: string) {
    super(detail);
    this.status = status;
  }
}

export const messageOf = (error: unknown) => (error instanceof Error ? error.message : String(error));

export const taskPath = (id: string) => `/api/v1/tasks/${encodeURIComponent(id)}`;

export async function send(method: Method, path: string, call: Call = {}): Promise<Response> {
  const { query, body, key = session.value?.key, signal, deadlineMs = 20_000 } = call;
  // Relative, so that a proxy may serve all of this under a prefix.
  const response = await fetch(withQuery(`.${path}`, query), {
    method,
    headers: key ? { authorization: `Bearer ${key}` } : {},
    body: JSON.stringify(body),
    signal: AbortSignal.any([AbortSignal.timeout(deadlineMs), ...(signal ? [signal] : [])]),
  }).catch(() => undefined);
  signal?.throwIfAborted();

  // Any other error is a proxy's, which could not reach the server either.
  const isOurs = response?.ok || response?.headers.get('content-type')?.includes('problem+json');
  isConnected.set(Boolean(isOurs));
  if (!response || !isOurs) throw new Error('The server does not answer. Check that it is running.');
  if (response.ok) return response;

  const { detail }: { detail: string } = await response.json();
  if (response.status === 401 && key && key === session.value?.key) endSession(`${detail} Sign in again.`);
  throw new Refusal(response.status, detail);
}

export const call = async <Reply>(...request: Parameters<typeof send>): Promise<Reply> =>
  (await send(...request)).json();

/** Saves a reply as bytes of no type, which a browser will not render whatever they hold. */
export async function download(name: string, path: string, query?: Query): Promise<void> {
  const bytes = await (await send('GET', path, { query, ...PATIENT })).blob();
  const href = URL.createObjectURL(new Blob([bytes], { type: 'application/octet-stream' }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
