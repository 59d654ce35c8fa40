import { type Query, withQuery } from './route.ts';
import { endSession, session } from './session.ts';
import { Store } from './store.ts';

export interface RequestOptions {
  query?: Query;
  body?: unknown;
  /** The API key to send. The default is the key of the session. */
  key?: string;
  signal?: AbortSignal;
  /** The default is 20 seconds. */
  deadlineMs?: number;
}

type Method = 'GET' | 'POST' | 'DELETE';

/** Options for a request whose duration grows with the amount of data, such as an export. */
export const LONG_DEADLINE = { deadlineMs: 30 * 60_000 };

export const isConnected = new Store(true);

/** An error that the server replied with. Its message is the server's explanation. */
export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, detail: string) {
    super(detail);
    this.status = status;
  }
}

export const messageOf = (error: unknown) => (error instanceof Error ? error.message : String(error));

export const taskPath = (id: string) => `/api/v1/tasks/${encodeURIComponent(id)}`;

export async function fetchApi(
  method: Method,
  path: string,
  options: RequestOptions = {},
): Promise<Response> {
  const { query, body, key = session.value?.key, signal, deadlineMs = 20_000 } = options;
  // The URL is relative, so that a proxy can serve the dashboard and the API under a prefix.
  const response = await fetch(withQuery(`.${path}`, query), {
    method,
    headers: key ? { authorization: `Bearer ${key}` } : {},
    body: JSON.stringify(body),
    signal: AbortSignal.any([AbortSignal.timeout(deadlineMs), ...(signal ? [signal] : [])]),
  }).catch(() => undefined);
  signal?.throwIfAborted();

  // The server sends its errors as problem+json. Any other error comes from a proxy that could not reach it.
  const isFromServer = response?.ok || response?.headers.get('content-type')?.includes('problem+json');
  isConnected.set(Boolean(isFromServer));
  if (!response || !isFromServer) throw new Error('The server does not answer. Check that it is running.');
  if (response.ok) return response;

  const { detail }: { detail: string } = await response.json();
  if (response.status === 401 && key && key === session.value?.key) endSession(`${detail} Sign in again.`);
  throw new ApiError(response.status, detail);
}

export const fetchJson = async <Reply>(...request: Parameters<typeof fetchApi>): Promise<Reply> =>
  (await fetchApi(...request)).json();

/** Saves a reply as a file. Its type is set to plain bytes, so the browser never renders what it contains. */
export async function download(name: string, path: string, query?: Query): Promise<void> {
  const bytes = await (await fetchApi('GET', path, { query, ...LONG_DEADLINE })).blob();
  const href = URL.createObjectURL(new Blob([bytes], { type: 'application/octet-stream' }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
