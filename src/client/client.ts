import type { ConnectionOptions } from 'node:tls';
import type { Api, EventOptions, LogOptions, WaitOptions } from '../api/api.ts';
import type { CofferdamEvent } from '../api/events.ts';
import { OPERATIONS } from '../api/operations/index.ts';
import type { TaskSpec } from '../api/spec.ts';
import { hasEnded } from '../api/states.ts';
import type { Task } from '../api/task.ts';
import { invalid, quote } from '../primitives/errors.ts';
import { parseDuration } from '../primitives/units.ts';
import { sandboxesOver } from '../sandboxes/handle.ts';
import { parseEvents } from './events.ts';
import { OperationClient, requestFor } from './operations.ts';
import { newPatience, type Patience } from './patience.ts';
import { sandboxesAt } from './sandboxes.ts';
import { type Endpoint, exchange, exchangeJson } from './transport.ts';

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
export class Client extends OperationClient {
  readonly #endpoint: Endpoint;
  override readonly sandboxes: Api['sandboxes'];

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
    const endpoint = { url: new URL(address), apiKey, tls };
    super(endpoint);
    this.#endpoint = endpoint;
    this.sandboxes = sandboxesOver(sandboxesAt(this.#endpoint));
  }

  override async submit(spec: TaskSpec, options: WaitOptions = {}): Promise<Task> {
    const wait = this.#waiter(options);
    return wait(await super.submit(spec, { signal: options.signal }));
  }

  override async submitAll(specs: TaskSpec[], options: WaitOptions = {}): Promise<Task[]> {
    const wait = this.#waiter(options);
    const tasks = await exchangeJson<Task[]>(
      this.#endpoint,
      requestFor(OPERATIONS.submit, [specs, { signal: options.signal }]),
    );
    for (const [index, task] of tasks.entries()) tasks[index] = await wait(task);
    return tasks;
  }

  override async get(id: string, options: WaitOptions = {}): Promise<Task> {
    const wait = this.#waiter(options);
    return wait(await super.get(id, { signal: options.signal }));
  }

  override async *logs(id: string, { signal, ...options }: LogOptions = {}): AsyncGenerator<Buffer> {
    const query = { ...options, offset: options.offset ?? 0 };
    let patience: Patience | undefined;
    for (;;) {
      try {
        const request = requestFor(OPERATIONS.logs, [id, { ...query, signal }]);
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

  /** Events are not stored, so a cut connection is an error, and is not resumed. */
  override async events({ signal, ...query }: EventOptions = {}): Promise<AsyncIterable<CofferdamEvent>> {
    const pieces = exchange(this.#endpoint, requestFor(OPERATIONS.events, [{ ...query, signal }]));
    // The server sends a first comment once we are subscribed.
    return parseEvents((await pieces.next()).value ?? Buffer.alloc(0), pieces, signal);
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
          task = await super.get(task.id, { wait: `${slice}ms`, signal });
          patience = newPatience(signal);
        } catch (error) {
          await patience(error);
        }
      }
      return task;
    };
  }
}
