import { closeSync, constants, type FSWatcher, openSync, watch, writeSync } from 'node:fs';

/**
 * Checks for other processes' commits are at least this far apart. Where files cannot be watched, this is also how
 * often we check.
 */
const MIN_CHECK_INTERVAL_MS = 50;
/** We check this often in any case, for a writer that died before it notified us, or that is not Cofferdam. */
const MAX_CHECK_INTERVAL_MS = 1000;

/**
 * Tells the other processes on a SQLite ledger about commits, so that they need not poll it often. After a commit,
 * a process writes to a small file that all of them watch.
 */
export class CommitNotifier {
  readonly #check: () => void;
  #file?: number;
  #watcher?: FSWatcher;
  #timer?: NodeJS.Timeout;
  #checkedAt = -Infinity;
  #isCheckDue = false;

  constructor(path: string, check: () => void) {
    this.#check = check;
    try {
      this.#file = openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
      this.#watcher = watch(path, { persistent: false }, () => this.#onNotified()).on('error', () => {});
    } catch {
      // Fall back to polling. The disk is full, or the OS user has used up all the file watches that the kernel
      // allows.
    }
    this.#scheduleCheck(MIN_CHECK_INTERVAL_MS);
  }

  notify(): void {
    try {
      if (this.#file !== undefined) writeSync(this.#file, '\n', 0);
    } catch {
      // The other processes check anyway, a little later.
    }
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#watcher?.close();
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #onNotified(): void {
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    this.#scheduleCheck(this.#checkedAt + MIN_CHECK_INTERVAL_MS - performance.now());
  }

  #scheduleCheck(ms: number): void {
    clearTimeout(this.#timer);
    const check = () => {
      this.#checkedAt = performance.now();
      this.#isCheckDue = false;
      this.#scheduleCheck(this.#watcher ? MAX_CHECK_INTERVAL_MS : MIN_CHECK_INTERVAL_MS);
      this.#check();
    };
    this.#timer = setTimeout(check, Math.max(0, ms)).unref();
  }
}
