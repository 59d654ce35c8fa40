import type { EgressRecord } from '../egress/proxy/audit.ts';
import { abortable } from '../resilience/wait.ts';
import type { Image } from './cache.ts';

export interface PullObserver {
  signal: AbortSignal;
  onProgress?(line: string): void;
  /** A connection that the pull made. Of tasks that share a pull, the one that has waited longest is told. */
  onAudit?(record: EgressRecord): void;
}

interface Shared {
  waiters: Set<PullObserver>;
  controller: AbortController;
  image: Promise<Image>;
}

/** One pull for all who want the same thing at once. It is aborted only when the last of them gives up. */
export class SharedPulls {
  readonly #pulls = new Map<string, Shared>();

  /** The pull's own lease lasts until every waiter has had the chance to `take` one. */
  async join(
    key: string,
    caller: PullObserver,
    start: (everyone: Required<PullObserver>) => Promise<Image>,
    take: (image: Image) => Image,
  ): Promise<Image> {
    const waiter = { ...caller };
    const shared = this.#pulls.get(key) ?? this.#start(key, waiter, start);
    shared.waiters.add(waiter);
    try {
      return take(await abortable(shared.image, waiter.signal));
    } finally {
      if (shared.waiters.size === 1) {
        this.#pulls.delete(key);
        shared.controller.abort(waiter.signal.reason);
        // So that a process that exits next leaves no box and no half-done pull.
        await shared.image.then(
          (image) => image.release(),
          () => {},
        );
      }
      shared.waiters.delete(waiter);
    }
  }

  #start(
    key: string,
    first: PullObserver,
    start: (everyone: Required<PullObserver>) => Promise<Image>,
  ): Shared {
    const waiters = new Set([first]);
    const controller = new AbortController();
    const image = start({
      signal: controller.signal,
      onAudit: (record) => [...waiters][0]?.onAudit?.(record),
      onProgress(line) {
        for (const waiter of waiters) {
          try {
            waiter.onProgress?.(line);
          } catch {
            // One waiter's observer must not fail the pull for all.
          }
        }
      },
    });
    const shared = { waiters, controller, image };
    this.#pulls.set(key, shared);
    return shared;
  }
}
