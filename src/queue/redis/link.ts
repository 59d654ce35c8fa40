import { Redis, ReplyError } from 'ioredis';
import { CofferdamError, codeOf, messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import type { Guard, GuardOptions } from '../../resilience/guard.ts';
import { backoff } from '../../resilience/retry.ts';
import { deferred } from '../../resilience/wait.ts';

/** The longest that a command waits in the server for something to come. */
export const BLOCK = SECOND;

interface RedisAddress {
  url: string;
  ca?: Buffer;
  timeoutMs: number;
}

/** Replies that say the server cannot serve anyone, unlike one about a single key. */
const UNFIT = /^(OOM|READONLY|LOADING|MISCONF|BUSY |MASTERDOWN|NOAUTH|NOPERM)/;
const isFailure = (error: unknown) => !(error instanceof ReplyError) || UNFIT.test(messageOf(error));

/** Guarded calls to Redis. Nothing is kept to be sent later: a call is answered in time, or fails. */
export class RedisLink {
  readonly #guard: Guard;
  readonly #address: RedisAddress;
  readonly #lines = new Map<'quick' | 'blocking', RedisChannel>();
  #isClosed = false;

  constructor(name: string, address: RedisAddress, guard: (options: GuardOptions) => Guard) {
    const { timeoutMs } = address;
    this.#address = address;
    this.#guard = guard({
      name,
      timeoutMs,
      isFailure,
      bulkhead: { maxWaiters: 10_000, maxWaitMs: timeoutMs },
    });
  }

  call<T>(work: (redis: Redis) => Promise<T>): Promise<T> {
    return this.#run(this.#line('quick'), work, this.#address.timeoutMs);
  }

  /** On a connection of its own, for one caller at a time. */
  block<T>(work: (redis: Redis) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.#run(this.#line('blocking'), work, this.#address.timeoutMs + BLOCK, signal);
  }

  /**
   * Rejects with the code `invalid` if the server is a node of Redis Cluster, whose scripts cannot span keys, or a
   * Sentinel, which holds none. A server that does not tell its mode passes.
   */
  async checkMode(): Promise<void> {
    const info = await this.call((redis) =>
      redis.info('server').catch((error) => (error instanceof ReplyError ? '' : Promise.reject(error))),
    );
    const mode = /^(?:redis|server)_mode:(cluster|sentinel)/m.exec(info)?.[1];
    if (!mode) return;
    throw new CofferdamError(
      'invalid',
      `Redis at ${new URL(this.#address.url).host} is in ${mode} mode, which Cofferdam cannot use. Point REDIS_URL ` +
        'at a standalone Redis or at the primary of a replicated one, or unset it: only the intake needs Redis.',
    );
  }

  close(): void {
    this.#isClosed = true;
    for (const { redis } of this.#lines.values()) redis.disconnect();
  }

  async #run<T>(
    line: RedisChannel,
    work: (redis: Redis) => Promise<T>,
    timeoutMs: number,
    signal?: AbortSignal,
  ) {
    try {
      return await this.#guard.run(() => line.tried.then(() => work(line.redis)), { timeoutMs, signal });
    } catch (error) {
      // Why there is no connection says more than that there is none.
      throw line.failure ?? error;
    }
  }

  #line(kind: 'quick' | 'blocking'): RedisChannel {
    if (this.#isClosed) throw new Error('The connection to Redis has been closed.');
    const line = this.#lines.get(kind) ?? connect(this.#address, () => this.#guard.breaker.reset());
    this.#lines.set(kind, line);
    return line;
  }
}

interface RedisChannel {
  redis: Redis;
  /** Resolves when the first try to connect has gone either way. */
  tried: Promise<void>;
  failure?: Error;
}

function connect({ url, ca, timeoutMs }: RedisAddress, onReady: () => void): RedisChannel {
  const { protocol, hostname, host } = new URL(url);
  const redis = new Redis(url, {
    protocol: 2,
    tls:
      protocol === 'rediss:'
        ? { ca, servername: /^[\d.]+$|:/.test(hostname) ? undefined : hostname }
        : undefined,
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    connectTimeout: timeoutMs,
    disconnectTimeout: 100,
    // Replaces a connection that stays open while nothing comes back.
    socketTimeout: timeoutMs + BLOCK,
    retryStrategy: (times) => 50 + backoff(times, { baseMs: 100, maxMs: 2 * SECOND }),
    // After a failover, the name leads to the new primary.
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
  const tried = deferred();
  const line: RedisChannel = { redis, tried: tried.promise };
  redis.on('error', (error) => {
    line.failure = new Error(`Redis at ${host} does not answer: ${error.message || codeOf(error)}`);
  });
  redis.on('close', tried.resolve).on('ready', () => {
    line.failure = undefined;
    onReady();
    tried.resolve();
  });
  return line;
}
