import { hasEnded, isAttemptOver } from '../api/states.ts';
import type { OutputStream, Task } from '../api/task.ts';
import type { Ledger, TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { Wakeup } from '../primitives/wakeup.ts';
import { requireTask } from './require-task.ts';

/** A waiter reads the task again after this long, in case the ledger's notification of a change was lost. */
const POLL_INTERVAL_MS = 5000;

/** Lets any number of callers wait for tasks and their output. They all share one subscription to the ledger. */
export class TaskWatcher {
  readonly #ledger: Ledger;
  readonly #wakeupsByUid = new Map<string, Set<Wakeup>>();
  #isClosed = false;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
    ledger.watch((change) => {
      // A waiter has nothing new to read when its task has only become ready or started.
      if (change.kind === 'ready' || change.kind === 'started') return;
      if ('uid' in change) this.#wake(change.uid);
      // The ledger cannot say what has changed, so every waiter must read its task again.
      else if (change.kind === 'unknown') this.#wakeAll();
    });
  }

  /** Returns the task when it ends, or in its current state at `deadline`, which is a `performance.now()` time. */
  async untilEnded(
    tenant: string,
    { uid, task: initial }: TaskEntry,
    deadline: number,
    signal?: AbortSignal,
  ): Promise<Task> {
    if (hasEnded(initial.state) || deadline <= performance.now()) return initial;
    const { wakeup, unsubscribe } = this.#subscribe(uid);
    try {
      for (;;) {
        const { task } = requireTask(await this.#ledger.tasks.get(tenant, initial.id), initial.id);
        const remainingMs = deadline - performance.now();
        if (hasEnded(task.state) || remainingMs <= 0 || this.#isClosed) return task;
        await wakeup.sleep(Math.min(remainingMs, POLL_INTERVAL_MS), signal);
        signal?.throwIfAborted();
      }
    } finally {
      unsubscribe();
    }
  }

  /** Yields an attempt's output from `offset`. With `follow`, it goes on until the attempt is over. */
  async *output(
    tenant: string,
    id: string,
    query: { stream: OutputStream; offset: number; follow: boolean; attempt?: number },
    signal?: AbortSignal,
  ): AsyncGenerator<Buffer> {
    const initial = requireTask(await this.#ledger.tasks.get(tenant, id), id);
    const attempt = { uid: initial.uid, attempt: query.attempt ?? Math.max(1, initial.task.attempt) };
    const { wakeup, unsubscribe } = this.#subscribe(initial.uid);
    try {
      let { offset } = query;
      for (;;) {
        // The state is read before the output. If the attempt was over by then, the read below misses nothing.
        const { task } = requireTask(await this.#ledger.tasks.get(tenant, id), id);
        for (;;) {
          const bytes = await this.#ledger.tasks.readOutput(attempt, query.stream, offset);
          if (bytes.length === 0) break;
          offset += bytes.length;
          yield bytes;
        }
        if (!query.follow || isAttemptOver(task, attempt.attempt)) return;
        if (this.#isClosed) throw new CofferdamError('unavailable', 'The control plane has shut down.');
        await wakeup.sleep(POLL_INTERVAL_MS, signal);
        signal?.throwIfAborted();
      }
    } finally {
      unsubscribe();
    }
  }

  /** Ends all waits now. */
  close(): void {
    this.#isClosed = true;
    this.#wakeAll();
  }

  #subscribe(uid: string): { wakeup: Wakeup; unsubscribe(): void } {
    const wakeup = new Wakeup();
    const wakeups = this.#wakeupsByUid.get(uid) ?? new Set();
    this.#wakeupsByUid.set(uid, wakeups.add(wakeup));
    const unsubscribe = () => {
      wakeups.delete(wakeup);
      if (wakeups.size === 0) this.#wakeupsByUid.delete(uid);
    };
    return { wakeup, unsubscribe };
  }

  #wake(uid: string): void {
    for (const wakeup of this.#wakeupsByUid.get(uid) ?? []) wakeup.wake();
  }

  #wakeAll(): void {
    for (const uid of this.#wakeupsByUid.keys()) this.#wake(uid);
  }
}
