/**
 * Makes HTTP calls to the API server. The official client only finds the credentials here, because its own calls
 * take no deadline and keep no connection alive.
 */
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { Agent, type RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import { KubeConfig } from '@kubernetes/client-node/dist/config.js';
import { CofferdamError, codeOf, messageOf } from '../../primitives/errors.ts';

export interface ApiRequest {
  method?: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  path: string;
  query?: Record<string, string>;
  body?: object;
}

/** The API server refused a call. A `status` of 0 means that the server could not be reached. */
export class ApiError extends Error {
  readonly status: number;
  readonly reason?: string;

  constructor(status: number, message: string, reason?: string) {
    super(message);
    this.status = status;
    this.reason = reason;
  }
}

export class KubernetesApi {
  readonly #config = new KubeConfig();
  readonly #agent = new Agent({ keepAlive: true, timeout: 30_000 });
  readonly server: string;
  /** The namespace of the kubeconfig's current context. */
  readonly namespace?: string;

  constructor(kubeconfig?: string) {
    try {
      if (kubeconfig) this.#config.loadFromFile(kubeconfig);
      else this.#config.loadFromDefault();
    } catch (error) {
      // The parser's own message is left out, because it quotes the file, which holds secrets.
      throw noClusterError(`its kubeconfig cannot be read (${codeOf(error) ?? 'it is malformed'})`);
    }
    const { server } = this.#config.getCurrentCluster() ?? {};
    if (!server?.startsWith('https:'))
      throw noClusterError('no cluster with an https:// address is configured');
    this.server = server.replace(/\/$/, '');
    this.namespace = this.#config.getContextObject(this.#config.currentContext)?.namespace;
  }

  async json<T>(call: ApiRequest, signal: AbortSignal): Promise<T> {
    const reply = await this.open(call, signal);
    return JSON.parse(await text(reply).catch((error) => this.throwUnreachable(error)));
  }

  /** Resolves with a successful reply, whose body is still to be read. Any other reply rejects. */
  async open(
    { method = 'GET', path, query, body }: ApiRequest,
    signal: AbortSignal,
  ): Promise<IncomingMessage> {
    const options = await this.credentials();
    const contentType = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
    const payload = body ? JSON.stringify(body) : '';
    const outgoing = request(`${this.server}${path}?${new URLSearchParams(query)}`, {
      ...options,
      headers: {
        ...options.headers,
        'content-type': contentType,
        'content-length': Buffer.byteLength(payload),
      },
      method,
      signal,
    });
    const [reply] = (await once(outgoing.on('error', () => {}).end(payload), 'response').catch((error) =>
      this.throwUnreachable(error),
    )) as [IncomingMessage];
    if (reply.statusCode && reply.statusCode < 300) return reply;
    throw await readApiError(reply);
  }

  /** Returns request options with the credentials. They are fetched again for each call, since tokens expire. */
  async credentials(): Promise<RequestOptions> {
    const options: RequestOptions = { headers: { 'user-agent': 'cofferdam' } };
    await this.#config.applyToHTTPSOptions(options);
    return this.#config.getCurrentCluster()?.proxyUrl ? options : { ...options, agent: this.#agent };
  }

  throwUnreachable(error: unknown): never {
    throw new ApiError(0, `The Kubernetes API at ${this.server} cannot be reached: ${messageOf(error)}`);
  }

  close(): void {
    this.#agent.destroy();
  }
}

export async function readApiError(reply: IncomingMessage): Promise<ApiError> {
  const { statusCode = 0, statusMessage } = reply;
  const { message = statusMessage, reason } = await text(reply)
    .then(JSON.parse)
    .then(Object, () => ({}));
  return new ApiError(statusCode, `Kubernetes answered ${statusCode}: ${message}`, reason);
}

function noClusterError(why: string): CofferdamError {
  const fix = 'Set KUBECONFIG, or run Cofferdam in a pod with a service account.';
  return new CofferdamError('invalid', `COFFERDAM_RUNTIME is kubernetes, but ${why}. ${fix}`);
}
