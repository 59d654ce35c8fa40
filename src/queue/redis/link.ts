import { Redis, ReplyError } from 'ioredis';
import { CofferdamError, codeOf, messageOf } from '../../primitives/errors.ts';
import { SECOND } from '../../primitives/units.ts';
import type { Guard, GuardOptions } from '../../resilience/guard.ts';
import { backoff } from '../../resilience/retry.ts';
import { deferred } from '../../resilience/wait.ts';

/** The longest time that a blocking command waits in Redis for data. */
export const MAX_BLOCK_MS = SECOND;

interface RedisAddress {
  url: string;
  ca?: Buffer;
  timeoutMs: number;
}

/**
 * These errors mean that Redis can serve nobody, so they count against the circuit breaker. An error about one key
 * does not.
 */
const SERVER_FAULT_PATTERN = /^(OOM|READONLY|LOADING|MISCONF|BUSY |MASTERDOWN|NOAUTH|NOPERM)/;
const isServerFault = (error: unknown) =>
  !(error instanceof ReplyError) || SERVER_FAULT_PATTERN.test(messageOf(error));

/**
 * Calls Redis behind a breaker and a timeout. No command is queued while Redis is down: a call either succeeds in
 * time or fails.
 */
export class RedisLink {
  readonly #guard: Guard;
  readonly #address: RedisAddress;
  readonly #connections = new Map<'regular' | 'blocking', RedisConnection>();
  #isClosed = false;

  constructor(name: string, address: RedisAddress, guard: (options: GuardOptions) => Guard) {
    const { timeoutMs } = address;
    this.#address = address;
    this.#guard = guard({
      name,
      timeoutMs,
      isFailure: isServerFault,
      bulkhead: { maxWaiters: 10_000, maxWaitMs: timeoutMs },
    });
  }

  call<T>(work: (redis: Redis) => Promise<T>): Promise<T> {
    return this.#run(this.#connection('regular'), work, this.#address.timeoutMs);
  }

  /** Runs a blocking command on a separate connection, so that it delays no `call`. Only one may run at a time. */
  block<T>(work: (redis: Redis) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.#run(this.#connection('blocking'), work, this.#address.timeoutMs + MAX_BLOCK_MS, signal);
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
    for (const { redis } of this.#connections.values()) redis.disconnect();
  }

  async #run<T>(
    connection: RedisConnection,
    work: (redis: Redis) => Promise<T>,
    timeoutMs: number,
    signal?: AbortSignal,
  ) {
    try {
      return await this.#guard.run(() => connection.firstAttempt.then(() => work(connection.redis)), {
        timeoutMs,
        signal,
      });
    } catch (error) {
      // The reason why the connection failed is more useful than the command's "not connected" error.
      throw connection.failure ?? error;
    }
  }

  #connection(kind: 'regular' | 'blocking'): RedisConnection {
    if (this.#isClosed) throw new Error('The connection to Redis has been closed.');
    const connection =
      this.#connections.get(kind) ?? connect(this.#address, () => this.#guard.breaker.reset());
    this.#connections.set(kind, connection);
    return connection;
  }
}

interface RedisConnection {
  redis: Redis;
  /** Resolves when the first attempt to connect has succeeded or failed. */
  firstAttempt: Promise<void>;
  /** Why the connection is down. It is cleared when the connection is ready again. */
  failure?: Error;
}

function connect({ url, ca, timeoutMs }: RedisAddress, onReady: () => void): RedisConnection {
  const { protocol, hostname, host } = new URL(url);
  // TLS does not allow an IP address as the server name.
  const servername = /^[\d.]+$|:/.test(hostname) ? undefined : hostname;
  const redis = new Redis(url, {
    protocol: 2,
    tls: protocol === 'rediss:' ? { ca, servername } : undefined,
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    connectTimeout: timeoutMs,
    disconnectTimeout: 100,
    // This timeout replaces a connection that stays open but has stopped answering.
    socketTimeout: timeoutMs + MAX_BLOCK_MS,
    retryStrategy: (times) => 50 + backoff(times, { baseMs: 100, maxMs: 2 * SECOND }),
    // After a failover the old primary answers READONLY, and reconnecting to the same name finds the new primary.
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
  const firstAttempt = deferred();
  const connection: RedisConnection = { redis, firstAttempt: firstAttempt.promise };
  redis.on('error', (error) => {
    connection.failure = new Error(`Redis at ${host} does not answer: ${error.message || codeOf(error)}`);
  });
  redis.on('close', firstAttempt.resolve).on('ready', () => {
    connection.failure = undefined;
    onReady();
    firstAttempt.resolve();
  });
  return connection;
}
