import { buffer } from 'node:stream/consumers';
import type { ConnectionOptions } from 'node:tls';
import { sandboxesOver } from '../sandboxes/handle.ts';
import type {
  Api,
  AuditQuery,
  EventOptions,
  LogOptions,
  Page,
  TaskQuery,
  WaitOptions,
} from '../tasks/api.ts';
import type { AuditEvent } from '../tasks/audit-event.ts';
import { invalid, quote } from '../tasks/errors.ts';
import type { CofferdamEvent } from '../tasks/events.ts';
import type { TaskSpec } from '../tasks/spec.ts';
import { hasEnded } from '../tasks/states.ts';
import type { Task } from '../tasks/task.ts';
import { parseDuration } from '../tasks/units.ts';
import { parseEvents } from './events.ts';
import { newPatience, type Patience } from './patience.ts';
import { sandboxesAt } from './sandboxes.ts';
import { type Endpoint, exchange, exchangeJson, type Request } from './transport.ts';

/** A long wait is made of short ones, which outlast no proxy's patience. */
const WAIT_SLICE = 25_000;

export interface ClientOptions {
  /** `COFFERDAM_URL`, or else http://127.0.0.1:8080. */
  url?: string;
  /** `COFFERDAM_API_KEY`. */
  apiKey?: string;
  /** Such as `{ ca }`, for a private authority. */
  tls?: ConnectionOptions;
}

/** Talks to `cofferdam serve`. Waits and log tails that are under way resume after a cut connection. */
export class Client implements Api {
  readonly #endpoint: Endpoint;
  readonly sandboxes: Api['sandboxes'];

  constructor({
    url = process.env.COFFERDAM_URL,
    apiKey = process.env.COFFERDAM_API_KEY,
    tls,
  }: ClientOptions = {}) {
    const address = url || 'http://127.0.0.1:8080';
    if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
      throw invalid([
        { path: ['url'], message: `must be such as http://127.0.0.1:8080, not ${quote(address)}` },
      ]);
    }
    this.#endpoint = { url: new URL(address), apiKey, tls };
    this.sandboxes = sandboxesOver(sandboxesAt(this.#endpoint));
  }

  readonly keys: Api['keys'] = {
    create: (spec = {}) => this.#json({ method: 'POST', path: '/keys', body: spec }),
    list: (query) => this.#json({ path: '/keys', query }),
    revoke: (id) => this.#json({ method: 'DELETE', path: `/keys/${encodeURIComponent(id)}` }),
  };

  readonly deadLetters: Api['deadLetters'] = {
    retry: (query) => this.#json({ method: 'POST', path: '/dead-letters/retry', query }),
    purge: (query) => this.#json({ method: 'DELETE', path: '/dead-letters', query }),
  };

  readonly schedules: Api['schedules'] = {
    set: (body) => this.#json({ method: 'POST', path: '/schedules', body }),
    list: (query) => this.#json({ path: '/schedules', query }),
    delete: (id) => this.#json({ method: 'DELETE', path: `/schedules/${encodeURIComponent(id)}` }),
  };

  readonly queues: Api['queues'] = {
    list: () => this.#json({ path: '/queues' }),
    pause: (name) => this.#json({ method: 'POST', path: `/queues/${encodeURIComponent(name)}/pause` }),
    resume: (name) => this.#json({ method: 'POST', path: `/queues/${encodeURIComponent(name)}/resume` }),
  };

  readonly workers: Api['workers'] = {
    list: () => this.#json({ path: '/workers' }),
    resize: (type, body) =>
      this.#json({ method: 'POST', path: `/workers/pools/${encodeURIComponent(type)}/resize`, body }),
  };

  readonly breakers: Api['breakers'] = {
    list: () => this.#json({ path: '/circuit-breakers' }),
    reset: (name) =>
      this.#json({ method: 'POST', path: `/circuit-breakers/${encodeURIComponent(name)}/reset` }),
  };

  readonly auditLog: Api['auditLog'] = {
    export: (query) => exchange(this.#endpoint, { path: '/audit/export', query }),
    status: () => this.#json({ path: '/audit/status' }),
    verify: () => this.#json({ method: 'POST', path: '/audit/verify' }),
  };

  readonly quotas: Api['quotas'] = {
    set: (body) => this.#json({ method: 'POST', path: '/quotas', body }),
    list: () => this.#json({ path: '/quotas' }),
  };

  readonly usage: Api['usage'] = (query) => this.#json({ path: '/usage', query });
  readonly activity: Api['activity'] = (query) => this.#json({ path: '/activity', query });
  readonly whoami: Api['whoami'] = () => this.#json({ path: '/whoami' });
  readonly alerts: Api['alerts'] = (query) => this.#json({ path: '/alerts', query });

  async submit(spec: TaskSpec, options: WaitOptions = {}): Promise<Task> {
    const wait = this.#waiter(options);
    return wait(await this.#json({ method: 'POST', path: '/tasks', body: spec, signal: options.signal }));
  }

  async submitAll(specs: TaskSpec[], options: WaitOptions = {}): Promise<Task[]> {
    const wait = this.#waiter(options);
    const tasks: Task[] = await this.#json({
      method: 'POST',
      path: '/tasks',
      body: specs,
      signal: options.signal,
    });
    for (const [index, task] of tasks.entries()) tasks[index] = await wait(task);
    return tasks;
  }

  async get(id: string, options: WaitOptions = {}): Promise<Task> {
    const wait = this.#waiter(options);
    return wait(await this.#json({ path: taskPath(id), signal: options.signal }));
  }

  list(query?: TaskQuery): Promise<Page<Task>> {
    return this.#json({ path: '/tasks', query });
  }

  async *logs(id: string, { signal, ...options }: LogOptions = {}): AsyncGenerator<Buffer> {
    const query = { ...options, offset: options.offset ?? 0 };
    let patience: Patience | undefined;
    for (;;) {
      try {
        const request = { path: `${taskPath(id)}/logs`, query, signal };
        for await (const bytes of exchange(this.#endpoint, request, ({ headers }) => {
          query.attempt = Number(headers['cofferdam-attempt']);
          patience = newPatience(signal);
        })) {
          query.offset += bytes.length;
          yield bytes;
        }
        return;
      } catch (error) {
        if (!patience) throw error;
        await patience(error);
      }
    }
  }

  file(id: string, path: string): Promise<Buffer> {
    return buffer(exchange(this.#endpoint, { path: `${taskPath(id)}/files/${encodeURIComponent(path)}` }));
  }

  cancel(id: string): Promise<Task> {
    return this.#json({ method: 'POST', path: `${taskPath(id)}/cancel` });
  }

  retry(id: string): Promise<Task> {
    return this.#json({ method: 'POST', path: `${taskPath(id)}/retry` });
  }

  heartbeat(id: string): Promise<Task> {
    return this.#json({ method: 'POST', path: `${taskPath(id)}/heartbeat` });
  }

  /** Events are not stored, so a cut connection is an error, and is not resumed. */
  async events({ signal, ...query }: EventOptions = {}): Promise<AsyncIterable<CofferdamEvent>> {
    const pieces = exchange(this.#endpoint, { path: '/events', query, signal });
    // The server sends a first comment once we are subscribed.
    return parseEvents((await pieces.next()).value ?? Buffer.alloc(0), pieces, signal);
  }

  webhookSecret(): Promise<{ secret: string }> {
    return this.#json({ path: '/webhook-secret' });
  }

  audit(query?: AuditQuery): Promise<Page<AuditEvent>> {
    return this.#json({ path: '/audit', query });
  }

  #json<T>(request: Request): Promise<T> {
    return exchangeJson(this.#endpoint, request);
  }

  #waiter({ wait = 0, signal }: WaitOptions): (task: Task) => Promise<Task> {
    const deadline = performance.now() + parseDuration(wait);
    if (Number.isNaN(deadline))
      throw invalid([{ path: ['wait'], message: `must be a duration, not ${quote(wait)}` }]);
    return async (known) => {
      let [task, patience] = [known, newPatience(signal)];
      while (!hasEnded(task.state) && performance.now() < deadline) {
        const slice = Math.ceil(Math.max(0, Math.min(WAIT_SLICE, deadline - performance.now())));
        try {
          task = await this.#json({ path: taskPath(task.id), query: { wait: `${slice}ms` }, signal });
          patience = newPatience(signal);
        } catch (error) {
          await patience(error);
        }
      }
      return task;
    };
  }
}

const taskPath = (id: string) => `/tasks/${encodeURIComponent(id)}`;
