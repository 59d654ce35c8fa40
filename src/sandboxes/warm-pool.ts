import { randomBytes } from 'node:crypto';
import type { Logger } from '../primitives/logger.ts';
import { MINUTE } from '../primitives/units.ts';
import { withDeadline } from '../resilience/deadline.ts';
import type { Box, BoxRequest, Runtime } from '../runtimes/runtime.ts';

const MAX_SHAPES = 8;
const MAX_REMEMBERED_SHAPES = 256;
/** Starting a box blocks the event loop, so the refill waits long enough for a short task to end first. */
const REFILL_DELAY_MS = 25;

/**
 * A shape is the settings that a local box is started with. Its egress, variables and files are not part of the
 * shape, because they are added to the running box later.
 */
type BoxShape = Pick<BoxRequest, 'resources' | 'sharesNetwork' | 'isLive'>;

/** The started boxes of one shape. */
interface ShapePool {
  runtime: Runtime;
  shape: BoxShape;
  boxes: Set<Box>;
  /** Aborts when this pool is cleared. */
  cleared: AbortController;
  expiryTimer: NodeJS.Timeout;
  refillTimer: NodeJS.Timeout;
  isFilling: boolean;
}

interface WarmOptions {
  /** How many boxes to keep of each shape. */
  warm: number;
  /** How long a shape stays warm after its last request, in milliseconds. */
  warmFor: number;
}

/**
 * Starts boxes ahead of time for the shapes that are in use. A shape becomes warm when it is requested twice within
 * `warmFor`, and stays warm until it has had no request for that long. Each box goes to one attempt that asks for
 * exactly its shape, and is never reused.
 */
export class WarmPool {
  readonly #options: WarmOptions;
  readonly #log: Logger;
  readonly #pools = new Map<string, ShapePool>();
  /** When each shape that has no pool was last requested. */
  readonly #lastRequestedAt = new Map<string, number>();
  readonly #pending = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(options: WarmOptions, log: Logger) {
    this.#options = options;
    this.#log = log;
  }

  take(runtime: Runtime, { name, rootfs, resources, sharesNetwork, isLive }: BoxRequest): Box | undefined {
    // Neither pods (the runtimes with `rejoin`) nor boxes with an image (`rootfs`) can be started ahead: a pod is
    // made with its task's name and policy, and an image is reserved only while its task runs.
    if (this.#isClosed || runtime.rejoin || runtime.isolation === 'process' || rootfs) return undefined;
    const { memory, cpus, pids, disk } = resources;
    const shape = { resources: { memory, cpus, pids, disk }, sharesNetwork, isLive };
    const key = JSON.stringify([runtime.name, shape]);
    const pool = this.#pools.get(key) ?? this.#createPoolIfRepeated(key, runtime, shape);
    if (!pool) return undefined;
    pool.expiryTimer.refresh();
    pool.refillTimer.refresh();

    const [box] = pool.boxes;
    if (!box) return undefined;
    pool.boxes.delete(box);
    box.name = name;
    box.setIdle?.(false);
    return box;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const key of this.#pools.keys()) this.#clear(key);
    while (this.#pending.size > 0) await Promise.all(this.#pending);
  }

  #createPoolIfRepeated(key: string, runtime: Runtime, shape: BoxShape): ShapePool | undefined {
    const { warmFor } = this.#options;
    const isRepeated = performance.now() - (this.#lastRequestedAt.get(key) ?? -Infinity) < warmFor;
    if (this.#lastRequestedAt.size === MAX_REMEMBERED_SHAPES) this.#lastRequestedAt.clear();
    this.#lastRequestedAt.set(key, performance.now());
    if (!isRepeated || this.#pools.size === MAX_SHAPES) return undefined;

    const pool: ShapePool = {
      runtime,
      shape,
      boxes: new Set(),
      cleared: new AbortController(),
      expiryTimer: setTimeout(() => this.#clear(key), warmFor),
      refillTimer: setTimeout(() => this.#track(this.#fill(key, pool)), REFILL_DELAY_MS),
      isFilling: false,
    };
    this.#pools.set(key, pool);
    return pool;
  }

  /**
   * Starts boxes until the pool is full. A failure does not count against the runtime's circuit breaker, because a
   * task can choose a shape that will not start.
   */
  async #fill(key: string, pool: ShapePool): Promise<void> {
    const { runtime, shape, boxes, cleared } = pool;
    if (pool.isFilling) return;
    pool.isFilling = true;
    try {
      while (boxes.size < this.#options.warm) {
        // The cleanup of orphaned boxes skips this box, because its name does not have the form of an attempt's.
        const request = { ...shape, name: `warm-${randomBytes(4).toString('hex')}` };
        const start = (signal: AbortSignal) => this.#track(runtime.provision(request, signal));
        const box = await withDeadline(MINUTE, start, {
          signal: cleared.signal,
          dispose: (lateBox) => this.#discard(lateBox),
        });
        if (cleared.signal.aborted) return this.#discard(box);
        boxes.add(box);
        box.setIdle?.(true);
        box.init.closed.then(() => {
          if (boxes.delete(box)) this.#discard(box);
        });
      }
    } catch (error) {
      if (cleared.signal.aborted) return;
      this.#log.warn({ err: error, runtime: runtime.name }, 'could not start a warm box');
      this.#clear(key);
    } finally {
      pool.isFilling = false;
    }
  }

  #clear(key: string): void {
    const pool = this.#pools.get(key);
    if (!pool) return;
    this.#pools.delete(key);
    this.#lastRequestedAt.delete(key);
    clearTimeout(pool.expiryTimer);
    clearTimeout(pool.refillTimer);
    pool.cleared.abort();
    for (const box of pool.boxes) this.#discard(box);
    pool.boxes.clear();
  }

  #discard(box: Box): void {
    this.#track(box.teardown()).catch((err) => this.#log.warn({ err }, 'could not remove a warm box'));
  }

  /** Makes `close` wait for this work. */
  #track<T>(work: Promise<T>): Promise<T> {
    const settled: Promise<unknown> = work.catch(() => {}).then(() => this.#pending.delete(settled));
    this.#pending.add(settled);
    return work;
  }
}
