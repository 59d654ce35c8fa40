import { hasEnded, isAttemptOver } from '../api/states.ts';
import type { Stream, Task } from '../api/task.ts';
import type { Ledger, TaskEntry } from '../ledger/ledger.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { Wakeup } from '../primitives/wakeup.ts';

/** The longest that a follower trusts the ledger to tell it of a change. */
const POLL = 5000;

export function requireTask(entry: TaskEntry | undefined, id: string): TaskEntry {
  if (!entry) throw new CofferdamError('not_found', `There is no task ${quote(id)}.`);
  return entry;
}

/** Waits on tasks and their output, however many at once, with one subscription to the ledger. */
export class TaskWatcher {
  readonly #ledger: Ledger;
  readonly #bells = new Map<string, Set<Wakeup>>();
  #isClosed = false;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
    ledger.watch((change) =>
      'uid' in change ? this.#ring(change.uid) : change.kind === 'unknown' && this.#ring(undefined),
    );
  }

  /** Gives the task once it has ended, or as it stands at `deadline` (by `performance.now`). */
  async untilEnded(
    tenant: string,
    { uid, task: known }: TaskEntry,
    deadline: number,
    signal?: AbortSignal,
  ): Promise<Task> {
    if (hasEnded(known.state) || deadline <= performance.now()) return known;
    const [bell, unsubscribe] = this.#subscribe(uid);
    try {
      for (;;) {
        const { task } = requireTask(await this.#ledger.tasks.get(tenant, known.id), known.id);
        const left = deadline - performance.now();
        if (hasEnded(task.state) || left <= 0 || this.#isClosed) return task;
        await bell.sleep(Math.min(left, POLL), signal);
        signal?.throwIfAborted();
      }
    } finally {
      unsubscribe();
    }
  }

  async *output(
    tenant: string,
    id: string,
    query: { stream: Stream; offset: number; follow: boolean; attempt?: number },
    signal?: AbortSignal,
  ): AsyncGenerator<Buffer> {
    const first = requireTask(await this.#ledger.tasks.get(tenant, id), id);
    const attempt = { uid: first.uid, attempt: query.attempt ?? Math.max(1, first.task.attempt) };
    const [bell, unsubscribe] = this.#subscribe(first.uid);
    try {
      for (let { offset } = query; ; ) {
        // The state is read before the output: once it says "over", all the output is there to read.
        const { task } = requireTask(await this.#ledger.tasks.get(tenant, id), id);
        for (;;) {
          const bytes = await this.#ledger.tasks.readOutput(attempt, query.stream, offset);
          if (bytes.length === 0) break;
          offset += bytes.length;
          yield bytes;
        }
        if (!query.follow || isAttemptOver(task, attempt.attempt)) return;
        if (this.#isClosed) throw new CofferdamError('unavailable', 'The control plane has shut down.');
        await bell.sleep(POLL, signal);
        signal?.throwIfAborted();
      }
    } finally {
      unsubscribe();
    }
  }

  /** Ends all waits now. */
  close(): void {
    this.#isClosed = true;
    this.#ring(undefined);
  }

  #subscribe(uid: string): [Wakeup, () => void] {
    const bell = new Wakeup();
    const bells = this.#bells.get(uid) ?? new Set();
    this.#bells.set(uid, bells.add(bell));
    return [bell, () => bells.delete(bell) && bells.size === 0 && this.#bells.delete(uid)];
  }

  #ring(uid: string | undefined): void {
    for (const bells of uid === undefined ? this.#bells.values() : [this.#bells.get(uid) ?? []]) {
      for (const bell of bells) bell.wake();
    }
  }
}
