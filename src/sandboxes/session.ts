import { posix } from 'node:path';
import type { AuditNote } from '../api/audit-event.ts';
import type { CallName, CallOptions, CallReply, Checked } from '../api/sandbox-calls.ts';
import type { Reason } from '../api/task.ts';
import { CofferdamError, type ErrorCode, quote } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { withDeadline } from '../resilience/deadline.ts';
import { DeadlineError } from '../resilience/errors.ts';
import { deferred } from '../resilience/wait.ts';
import type { Box, Breach } from '../runtimes/runtime.ts';
import { InitError } from '../runtimes/shared/init/multiplexer.ts';

/** An init answers at once, unless it is hostile or starved. */
const TO_ANSWER = 30 * SECOND;

const CODES: Record<string, ErrorCode> = {
  ENOENT: 'not_found',
  EEXIST: 'conflict',
  ENOTEMPTY: 'conflict',
  EACCES: 'forbidden',
  EPERM: 'forbidden',
  EROFS: 'forbidden',
  ENOSPC: 'too_large',
  EAGAIN: 'rate_limited',
  EMFILE: 'rate_limited',
};

export const resolvePath = (path: string) => posix.resolve('/workspace', path);

/** Why a session ended. Unless it `goesOn` in another, so did its sandbox. */
export interface SessionEnd {
  reason: Reason;
  error: string;
  goesOn?: boolean;
}

export interface CallContext extends CallOptions {
  /** The key that calls. */
  keyId: string;
}

export type Handlers<Names extends CallName = CallName> = {
  [Name in Names]: (request: Checked<Name>, context: CallContext) => Promise<CallReply<Name>>;
};

export interface SandboxSessionOptions {
  id: string;
  box: Box;
  env: Record<string, string>;
  note(note: AuditNote): void;
  /** Counts an audited call, and throws if the sandbox has had its last. */
  charge(): void;
}

/** One connection to a sandbox's box: what its commands and its file calls have in common. */
export class SandboxSession {
  readonly box: Box;
  readonly env: Record<string, string>;
  readonly #options: SandboxSessionOptions;
  readonly #ending = deferred<SessionEnd>();
  readonly #breached = deferred<Breach>();
  #idle = deferred();
  #busy = 0;
  /** Once set, whatever happens in the box is put down to `ending`. */
  isOver = false;
  readonly ending = this.#ending.promise;
  readonly breached = this.#breached.promise;

  constructor(options: SandboxSessionOptions) {
    this.#options = options;
    this.box = options.box;
    this.env = options.env;
    this.box.breached.then(this.#breached.resolve);
    this.box.setIdle?.(true);
  }

  /** Begins a call that is audited. It counts as under way until `done`, which may be called again. */
  begin({ keyId }: CallContext) {
    this.#options.charge();
    const startedAt = performance.now();
    let isDone = false;
    if (this.#busy++ === 0) this.box.setIdle?.(false);
    const note = (what: AuditNote) => this.#options.note({ ...what, key_id: keyId });
    return {
      note,
      done: (last: AuditNote) => {
        if (isDone) return;
        isDone = true;
        note({ ...last, duration_ms: Math.round(performance.now() - startedAt) });
        if (--this.#busy > 0) return;
        this.box.setIdle?.(true);
        this.#idle.resolve();
        this.#idle = deferred();
      },
    };
  }

  /** Resolves when no command is running, and no file is on its way. */
  async idle(): Promise<void> {
    if (this.#busy > 0) await this.#idle.promise;
  }

  /** Waits for the init, and puts its failure in the user's terms. `doing` is such as `read "a.txt"`. */
  async ask<T>(doing: string, answer: Promise<T>): Promise<T> {
    try {
      return await withDeadline(TO_ANSWER, () => answer);
    } catch (error) {
      if (error instanceof InitError) {
        const message = `Cannot ${doing}: ${error.message}.`;
        throw new CofferdamError(CODES[error.code] ?? 'invalid', message, { cause: error });
      }
      if (error instanceof DeadlineError)
        throw new CofferdamError('unavailable', `Cannot ${doing}: the sandbox does not answer.`);
      // Anything else means that the init is gone, or has broken the protocol.
      this.box.init.close();
      const { goesOn, error: why } = await this.ending;
      throw goesOn ? new CofferdamError('unavailable', why) : ended(this.#options.id, why);
    }
  }

  /** A kill for memory shows first as the exit of a command. */
  async checkLimits(): Promise<void> {
    const measured = await withDeadline(TO_ANSWER, async () => this.box.measure()).catch(() => undefined);
    if (!measured?.breach) return;
    this.isOver = true;
    this.#breached.resolve(measured.breach);
  }

  end(ending: SessionEnd): void {
    this.isOver = true;
    this.#ending.resolve(ending);
  }
}

export const ended = (id: string, why: string) =>
  new CofferdamError('gone', `The sandbox ${quote(id)} has ended. ${why}`);
