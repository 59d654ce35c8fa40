import { closeSync, constants, type FSWatcher, openSync, watch, writeSync } from 'node:fs';

/** The least time between two looks, which is also how often to look where files cannot be watched. */
const SOONEST = 50;
/** For a writer that died before it rang, or that is no Cofferdam. */
const LATEST = 1000;

/** A small file that the processes on one ledger write to after a commit, so that none has to keep asking. */
export class CommitNotifier {
  readonly #look: () => void;
  #file?: number;
  #watcher?: FSWatcher;
  #timer?: NodeJS.Timeout;
  #lookedAt = -Infinity;
  #hasRung = false;

  constructor(path: string, look: () => void) {
    this.#look = look;
    try {
      this.#file = openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
      this.#watcher = watch(path, { persistent: false }, () => this.#hear()).on('error', () => {});
    } catch {
      // The disk is full, or the user has all the watches that the kernel allows.
    }
    this.#lookIn(SOONEST);
  }

  notify(): void {
    try {
      if (this.#file !== undefined) writeSync(this.#file, '\n', 0);
    } catch {
      // The others look anyway, a little later.
    }
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#watcher?.close();
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }

  #hear(): void {
    if (this.#hasRung) return;
    this.#hasRung = true;
    this.#lookIn(this.#lookedAt + SOONEST - performance.now());
  }

  #lookIn(ms: number): void {
    clearTimeout(this.#timer);
    const look = () => {
      [this.#lookedAt, this.#hasRung] = [performance.now(), false];
      this.#lookIn(this.#watcher ? LATEST : SOONEST);
      this.#look();
    };
    this.#timer = setTimeout(look, Math.max(0, ms)).unref();
  }
}
