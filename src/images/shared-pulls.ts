import type { EgressRecord } from '../egress/proxy/audit.ts';
import { abortable } from '../resilience/wait.ts';
import type { Image } from './cache.ts';

export interface PullObserver {
  signal: AbortSignal;
  onProgress?(line: string): void;
  /**
   * Reports a connection that the pull made. If tasks share a pull, only the one that has waited longest is told.
   */
  onAudit?(record: EgressRecord): void;
}

interface SharedPull {
  waiters: Set<PullObserver>;
  controller: AbortController;
  image: Promise<Image>;
}

/** Shares one pull among all callers who want the same image at once. It is aborted when the last caller gives up. */
export class SharedPulls {
  readonly #pulls = new Map<string, SharedPull>();

  /**
   * Joins the pull for `key`, or starts it. The pull keeps the image marked as in use until each waiter has got
   * its own handle to the image from `acquireForWaiter`.
   */
  async join(
    key: string,
    caller: PullObserver,
    start: (allWaiters: Required<PullObserver>) => Promise<Image>,
    acquireForWaiter: (image: Image) => Image,
  ): Promise<Image> {
    const waiter = { ...caller };
    const shared = this.#pulls.get(key) ?? this.#start(key, waiter, start);
    shared.waiters.add(waiter);
    try {
      return acquireForWaiter(await abortable(shared.image, waiter.signal));
    } finally {
      if (shared.waiters.size === 1) {
        this.#pulls.delete(key);
        shared.controller.abort(waiter.signal.reason);
        // The last waiter waits for the pull to end, so that a process which exits next leaves no box or partial pull.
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
    start: (allWaiters: Required<PullObserver>) => Promise<Image>,
  ): SharedPull {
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
            // Ignore the error, so that one waiter's callback cannot fail the pull for all.
          }
        }
      },
    });
    const shared = { waiters, controller, image };
    this.#pulls.set(key, shared);
    return shared;
  }
}
