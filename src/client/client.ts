import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionOptions } from 'node:tls';
import type { EventOptions, LogOptions, WaitOptions } from '../api/api.ts';
import type { CofferdamEvent } from '../api/events.ts';
import { OPERATIONS } from '../api/operations/index.ts';
import type { Sandboxes } from '../api/sandbox-api.ts';
import type { TaskSpec } from '../api/spec.ts';
import { hasEnded } from '../api/states.ts';
import type { Task } from '../api/task.ts';
import { invalid, quote } from '../primitives/errors.ts';
import { parseDuration } from '../primitives/units.ts';
import { createSandboxesApi } from '../sandboxes/handle.ts';
import { parseEvents } from './events.ts';
import { OperationClient, requestFor } from './operations.ts';
import { isTransient, RECONNECT_DELAY_MS, retryThroughOutage } from './reconnect.ts';
import { sandboxesAt } from './sandboxes.ts';
import { type Endpoint, exchange, exchangeJson, openReply, readReply } from './transport.ts';

/** A long wait is split into polls that are shorter than a proxy's usual idle timeout. */
const MAX_POLL_MS = 25_000;

/** Says which server a `Client` talks to, and with which key. */
export interface ClientOptions {
  /** The server's URL. The default is `COFFERDAM_URL`, or else `http://127.0.0.1:8080`. */
  url?: string;
  /** The token of an API key. The default is `COFFERDAM_API_KEY`. */
  apiKey?: string;
  /**
   * The options of an `https://` connection, such as `{ ca }` for a private certificate authority. By default
   * Node's own apply.
   */
  tls?: ConnectionOptions;
}

/**
 * Talks to `cofferdam serve` over HTTP, and has all the methods of `Api`. A wait or a log that is under way resumes
 * after a lost connection, if the server is back within 30s. No other request is repeated.
 */
export class Client extends OperationClient {
  readonly #endpoint: Endpoint;
  /** Sandboxes that stay up and run many commands. Each of them is also a task. */
  override readonly sandboxes: Sandboxes;

  /**
   * Creates a client. It does not connect until its first call.
   *
   * @throws `invalid` if the URL is not an `http://` or `https://` URL.
   */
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
    this.sandboxes = createSandboxesApi(sandboxesAt(this.#endpoint));
  }

  /**
   * Queues a task, and resolves once it is on disk. With `wait`, it resolves once the task has ended or that time
   * is up. A task that fails does not make the call reject.
   *
   * @throws `invalid` for a bad spec, `conflict` if the id is in use with a different spec, or `queue_full`. After
   * `unavailable` the task may or may not have been accepted, so give it an `id` if you will submit it again.
   */
  override async submit(spec: TaskSpec, options: WaitOptions = {}): Promise<Task> {
    const waitForEnd = this.#startWait(options);
    return waitForEnd(await super.submit(spec, { signal: options.signal }));
  }

  /**
   * Queues up to 1000 tasks in one commit, so that either all or none are accepted.
   *
   * @throws The same errors as `submit`.
   */
  override async submitAll(specs: TaskSpec[], options: WaitOptions = {}): Promise<Task[]> {
    const waitForEnd = this.#startWait(options);
    const tasks = await exchangeJson<Task[]>(
      this.#endpoint,
      requestFor(OPERATIONS.submit, [specs, { signal: options.signal }]),
    );
    for (const [index, task] of tasks.entries()) tasks[index] = await waitForEnd(task);
    return tasks;
  }

  /**
   * Gets a task. With `wait`, it first waits for the task to end.
   *
   * @throws `not_found` if there is no such task.
   */
  override async get(id: string, options: WaitOptions = {}): Promise<Task> {
    const waitForEnd = this.#startWait(options);
    return waitForEnd(await super.get(id, { signal: options.signal }));
  }

  /**
   * Reads one output stream of one attempt. After a lost connection it resumes at the byte where it stopped.
   *
   * @throws `not_found` during the iteration if there is no such task, or `unavailable` if the server is not back
   *   within 30s.
   */
  override async *logs(id: string, { signal, ...options }: LogOptions = {}): AsyncGenerator<Buffer> {
    const query = { ...options, offset: options.offset ?? 0 };
    const connect = () => openReply(this.#endpoint, requestFor(OPERATIONS.logs, [id, { ...query, signal }]));
    // The first request is not repeated, so that a wrong URL fails at once.
    let reply = await connect();
    for (;;) {
      // A later request must read the same attempt, even if the task has been retried since.
      query.attempt = Number(reply.headers['cofferdam-attempt']);
      try {
        for await (const bytes of readReply(this.#endpoint, reply, signal)) {
          query.offset += bytes.length;
          yield bytes;
        }
        return;
      } catch (error) {
        if (!isTransient(error)) throw error;
      }
      await sleep(RECONNECT_DELAY_MS);
      reply = await retryThroughOutage(connect, signal);
    }
  }

  /**
   * Streams the events that happen after the promise resolves. Only an admin gets events that are not about tasks.
   *
   * @throws `unavailable` during the iteration if the connection is lost. Events are not stored, so the stream
   * cannot be resumed.
   */
  override async events({ signal, ...query }: EventOptions = {}): Promise<AsyncIterable<CofferdamEvent>> {
    const chunks = exchange(this.#endpoint, requestFor(OPERATIONS.events, [{ ...query, signal }]));
    // The server's first chunk is a comment, which it sends once the subscription is in place.
    return parseEvents((await chunks.next()).value ?? Buffer.alloc(0), chunks, signal);
  }

  /** Starts the clock of a wait, and returns a function that polls a task until it has ended or the time is up. */
  #startWait({ wait = 0, signal }: WaitOptions): (task: Task) => Promise<Task> {
    const deadline = performance.now() + parseDuration(wait);
    if (Number.isNaN(deadline))
      throw invalid([{ path: ['wait'], message: `must be a duration, not ${quote(wait)}` }]);
    const poll = async (task: Task) => {
      // The time can run out during an outage, and then the last known record is the answer.
      const remainingMs = deadline - performance.now();
      if (remainingMs <= 0) return task;
      return super.get(task.id, { wait: `${Math.ceil(Math.min(MAX_POLL_MS, remainingMs))}ms`, signal });
    };
    return async (initial) => {
      let task = initial;
      while (!hasEnded(task.state) && performance.now() < deadline) {
        task = await retryThroughOutage(() => poll(task), signal);
      }
      return task;
    };
  }
}
