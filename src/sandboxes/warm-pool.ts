import { randomBytes } from 'node:crypto';
import type { Logger } from '../primitives/logger.ts';
import { MINUTE } from '../primitives/units.ts';
import { withDeadline } from '../resilience/deadline.ts';
import type { Box, BoxRequest, Runtime } from '../runtimes/runtime.ts';

const MAX_SHAPES = 8;
const MAX_SEEN = 256;
/** Starting a box holds up the event loop, so a short task gets to end first. */
const BEFORE_REFILL = 25;

/** All that a local box is made from. Its egress, variables and files come later, through its init. */
type Shape = Pick<BoxRequest, 'resources' | 'sharesNetwork' | 'isLive'>;

interface Shelf {
  runtime: Runtime;
  shape: Shape;
  boxes: Set<Box>;
  /** Aborts when the shelf is cleared. */
  life: AbortController;
  expiry: NodeJS.Timeout;
  refill: NodeJS.Timeout;
  isFilling: boolean;
}

interface WarmOptions {
  /** How many boxes to keep of each shape. */
  warm: number;
  warmFor: number;
}

/**
 * Keeps boxes started for the shapes that are in use: those asked for twice within `warmFor`, until they have
 * not been for that long. A box goes to one attempt that asks for exactly its shape, and never comes back.
 */
export class WarmPool {
  readonly #options: WarmOptions;
  readonly #log: Logger;
  readonly #shelves = new Map<string, Shelf>();
  /** When each shape with no shelf was last asked for. */
  readonly #seen = new Map<string, number>();
  readonly #pending = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(options: WarmOptions, log: Logger) {
    this.#options = options;
    this.#log = log;
  }

  take(runtime: Runtime, { name, rootfs, resources, sharesNetwork, isLive }: BoxRequest): Box | undefined {
    // A pod is made with its task's name and policy, and an image is held only while its task runs.
    if (this.#isClosed || runtime.rejoin || runtime.isolation === 'process' || rootfs) return undefined;
    const { memory, cpus, pids, disk } = resources;
    const shape = { resources: { memory, cpus, pids, disk }, sharesNetwork, isLive };
    const key = JSON.stringify([runtime.name, shape]);
    const shelf = this.#shelves.get(key) ?? this.#consider(key, runtime, shape);
    if (!shelf) return undefined;
    shelf.expiry.refresh();
    shelf.refill.refresh();

    const [box] = shelf.boxes;
    if (!box) return undefined;
    shelf.boxes.delete(box);
    box.name = name;
    box.setIdle?.(false);
    return box;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const key of this.#shelves.keys()) this.#clear(key);
    while (this.#pending.size > 0) await Promise.all(this.#pending);
  }

  #consider(key: string, runtime: Runtime, shape: Shape): Shelf | undefined {
    const { warmFor } = this.#options;
    const isCommon = performance.now() - (this.#seen.get(key) ?? -Infinity) < warmFor;
    if (this.#seen.size === MAX_SEEN) this.#seen.clear();
    this.#seen.set(key, performance.now());
    if (!isCommon || this.#shelves.size === MAX_SHAPES) return undefined;

    const shelf: Shelf = {
      runtime,
      shape,
      boxes: new Set(),
      life: new AbortController(),
      expiry: setTimeout(() => this.#clear(key), warmFor),
      refill: setTimeout(() => this.#track(this.#fill(key, shelf)), BEFORE_REFILL),
      isFilling: false,
    };
    this.#shelves.set(key, shelf);
    return shelf;
  }

  /** A task can choose a shape that will not start, so a failure here trips no breaker. */
  async #fill(key: string, shelf: Shelf): Promise<void> {
    const { runtime, shape, boxes, life } = shelf;
    if (shelf.isFilling) return;
    shelf.isFilling = true;
    try {
      while (boxes.size < this.#options.warm) {
        // No attempt has such a name, so the reaper of orphans leaves it alone.
        const request = { ...shape, name: `warm-${randomBytes(4).toString('hex')}` };
        const start = (signal: AbortSignal) => this.#track(runtime.provision(request, signal));
        const box = await withDeadline(MINUTE, start, {
          signal: life.signal,
          dispose: (late) => this.#discard(late),
        });
        if (life.signal.aborted) return this.#discard(box);
        boxes.add(box);
        box.setIdle?.(true);
        box.init.closed.then(() => boxes.delete(box) && this.#discard(box));
      }
    } catch (error) {
      if (life.signal.aborted) return;
      this.#log.warn({ err: error, runtime: runtime.name }, 'could not start a warm box');
      this.#clear(key);
    } finally {
      shelf.isFilling = false;
    }
  }

  #clear(key: string): void {
    const shelf = this.#shelves.get(key);
    if (!shelf) return;
    this.#shelves.delete(key);
    this.#seen.delete(key);
    clearTimeout(shelf.expiry);
    clearTimeout(shelf.refill);
    shelf.life.abort();
    for (const box of shelf.boxes) this.#discard(box);
    shelf.boxes.clear();
  }

  #discard(box: Box): void {
    this.#track(box.teardown()).catch((err) => this.#log.warn({ err }, 'could not remove a warm box'));
  }

  /** `close` waits for it. */
  #track<T>(work: Promise<T>): Promise<T> {
    const settled: Promise<unknown> = work.catch(() => {}).then(() => this.#pending.delete(settled));
    this.#pending.add(settled);
    return work;
  }
}
