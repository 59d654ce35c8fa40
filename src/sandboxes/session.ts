import { posix } from 'node:path';
import type { AuditNote } from '../api/audit-event.ts';
import type { CallName, CallOptions, CallReply, ValidatedRequest } from '../api/sandbox-calls.ts';
import type { EndReason } from '../api/task.ts';
import { CofferdamError, type ErrorCode, quote } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { withDeadline } from '../resilience/deadline.ts';
import { DeadlineError } from '../resilience/errors.ts';
import { deferred } from '../resilience/wait.ts';
import type { Box, Breach } from '../runtimes/runtime.ts';
import { InitError } from '../runtimes/shared/init/multiplexer.ts';

/**
 * How long to wait for the init, the process in the box that runs commands and handles files. It answers at once,
 * unless it is hostile or starved of resources.
 */
const INIT_REPLY_TIMEOUT_MS = 30 * SECOND;

const ERROR_CODE_BY_ERRNO: Record<string, ErrorCode> = {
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

/** Makes a path absolute. A relative path starts from the sandbox's workspace. */
export const resolvePath = (path: string) => posix.resolve('/workspace', path);

/** Why a session ended. */
export interface SessionEnd {
  reason: EndReason;
  error: string;
  /**
   * True if the box lives on, for a later session of this worker or of another. Otherwise the sandbox has ended
   * too.
   */
  sandboxSurvives?: boolean;
}

export interface CallContext extends CallOptions {
  /** The id of the API key that made the call, for the audit log. */
  keyId: string;
}

/** The functions that serve calls into one sandbox, by the name of the call. */
export type CallHandlers<Names extends CallName = CallName> = {
  [Name in Names]: (request: ValidatedRequest<Name>, context: CallContext) => Promise<CallReply<Name>>;
};

export interface SandboxSessionOptions {
  id: string;
  box: Box;
  /** The variables that every command of the sandbox gets. */
  env: Record<string, string>;
  /** Adds an event to the audit log. */
  note(note: AuditNote): void;
  /** Counts an audited call, and throws if the sandbox has had as many calls as the operator allows. */
  countCall(): void;
}

/**
 * One connection to a sandbox's box, and the state that its commands and its file calls share.
 *
 * A session ends in two steps. `isEnding` is set as soon as something has ended it. `ending` resolves later, when
 * the box has been stopped or reconnected and the true reason is known. A call that fails in between waits for
 * `ending`, so that it reports "out of memory", for example, and not merely a closed connection.
 */
export class SandboxSession {
  readonly box: Box;
  readonly env: Record<string, string>;
  readonly #options: SandboxSessionOptions;
  readonly #ending = deferred<SessionEnd>();
  readonly #breached = deferred<Breach>();
  #idle = deferred();
  #activeCalls = 0;
  /** Once this is set, a command that exits is reported as cut off by the end of the session. */
  isEnding = false;
  /** Resolves when `end` is called. */
  readonly ending = this.#ending.promise;
  /** Resolves if the box goes over one of its resource limits. */
  readonly breached = this.#breached.promise;

  constructor(options: SandboxSessionOptions) {
    this.#options = options;
    this.box = options.box;
    this.env = options.env;
    this.box.breached.then(this.#breached.resolve);
    this.box.setIdle?.(true);
  }

  /**
   * Begins a call that is audited, and returns functions that write its events under the caller's key. The session
   * is busy until `done` writes the last event. Only the first call of `done` has an effect.
   */
  beginAuditedCall({ keyId }: CallContext) {
    this.#options.countCall();
    const startedAt = performance.now();
    let isDone = false;
    if (this.#activeCalls++ === 0) this.box.setIdle?.(false);
    const note = (event: AuditNote) => this.#options.note({ ...event, key_id: keyId });
    return {
      note,
      done: (last: AuditNote) => {
        if (isDone) return;
        isDone = true;
        note({ ...last, duration_ms: Math.round(performance.now() - startedAt) });
        if (--this.#activeCalls > 0) return;
        this.box.setIdle?.(true);
        this.#idle.resolve();
        this.#idle = deferred();
      },
    };
  }

  /** Resolves when no command is running and no file call is in progress. */
  async idle(): Promise<void> {
    if (this.#activeCalls > 0) await this.#idle.promise;
  }

  /**
   * Waits for a reply of the init, and turns a failure into an error for the user. `operation` completes the
   * sentence "Cannot ...", as in `read "a.txt"`.
   */
  async awaitInit<T>(operation: string, reply: Promise<T>): Promise<T> {
    try {
      return await withDeadline(INIT_REPLY_TIMEOUT_MS, () => reply);
    } catch (error) {
      if (error instanceof InitError) {
        const message = `Cannot ${operation}: ${error.message}.`;
        throw new CofferdamError(ERROR_CODE_BY_ERRNO[error.code] ?? 'invalid', message, { cause: error });
      }
      if (error instanceof DeadlineError)
        throw new CofferdamError('unavailable', `Cannot ${operation}: the sandbox does not answer.`);
      // Anything else means that the init is gone, or has broken the protocol.
      this.box.init.close();
      const { sandboxSurvives, error: explanation } = await this.ending;
      if (sandboxSurvives) throw new CofferdamError('unavailable', explanation);
      throw sandboxEndedError(this.#options.id, explanation);
    }
  }

  /**
   * Ends the session if the box has gone over a limit. A kill for lack of memory first looks like the ordinary exit
   * of a command, so the box has to be measured to tell the two apart.
   */
  async checkLimits(): Promise<void> {
    const measured = await withDeadline(INIT_REPLY_TIMEOUT_MS, async () => this.box.measure()).catch(
      () => undefined,
    );
    if (!measured?.breach) return;
    this.isEnding = true;
    this.#breached.resolve(measured.breach);
  }

  end(ending: SessionEnd): void {
    this.isEnding = true;
    this.#ending.resolve(ending);
  }
}

export const sandboxEndedError = (id: string, explanation: string) =>
  new CofferdamError('gone', `The sandbox ${quote(id)} has ended. ${explanation}`);
