import type { Writable } from 'node:stream';
import type { CommandEnd, CommandInfo } from '../api/sandbox.ts';
import type { CallOptions } from '../api/sandbox-calls.ts';
import { type OutputStream, STREAMS } from '../api/task.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { formatDuration } from '../primitives/units.ts';
import { abortable } from '../resilience/wait.ts';
import type { InitCommand } from '../runtimes/shared/init/init.ts';
import { OutputBuffer } from './output-buffer.ts';
import type { SandboxSession } from './session.ts';

const SIGKILL_EXIT_CODE = 128 + 9;

/**
 * Resolves when the stream has taken the bytes. It rejects if the stream closes first, because a destroyed stream
 * may never call the write's callback.
 */
export function writeTo(stream: Writable, bytes: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    const settle = (error?: Error | null) => {
      stream.off('close', onClose);
      if (error) reject(stream.errored ?? error);
      else resolve();
    };
    const onClose = () => settle(new Error('It is closed.'));
    stream.once('close', onClose).write(bytes, settle);
  });
}

/**
 * One command in a live sandbox. The command ends when its main process exits, and its output is what had been
 * written by then. Other processes that it started keep running. It belongs to a session, which is one connection
 * to the box's init (the process in the box that starts commands).
 */
export class RunningCommand {
  readonly info: CommandInfo;
  readonly output: OutputBuffer;
  /** Resolves when the command has ended, and never rejects. Some of the output may not have arrived yet. */
  readonly ended: Promise<CommandEnd>;
  /** Resolves when the command has ended and all of its output is in the buffer. */
  readonly finished: Promise<void>;
  readonly #session: SandboxSession;
  readonly #spawned: InitCommand;
  #wasKilled = false;

  constructor(session: SandboxSession, spawned: InitCommand, info: CommandInfo, timeout?: number) {
    this.#session = session;
    this.#spawned = spawned;
    this.info = info;
    this.output = new OutputBuffer(info.pid);
    this.ended = this.#awaitEnd(timeout);
    this.finished = this.#bufferAllOutput();
  }

  kill(signal: NodeJS.Signals): void {
    if (this.info.end) return;
    this.#wasKilled ||= signal === 'SIGKILL';
    this.#session.box.init.kill(this.info.pid, signal);
  }

  /** Writes the call's bytes to the command's standard input, and closes that input if `end` is true. */
  async input({ bytes = [], signal }: CallOptions, end: boolean): Promise<void> {
    const { stdin } = this.#spawned;
    const throwClosed = (): never => {
      const message = `The input of the command ${this.info.pid} is closed. Only a running, "interactive" one takes more.`;
      throw new CofferdamError('conflict', message);
    };
    for await (const piece of bytes) {
      if (!stdin.writable) throwClosed();
      await abortable(writeTo(stdin, piece).catch(throwClosed), signal);
    }
    if (end && stdin.writable) stdin.end();
  }

  async #awaitEnd(timeout?: number): Promise<CommandEnd> {
    const session = this.#session;
    let timedOut: Pick<CommandEnd, 'reason' | 'error'> | undefined;
    const expire = (ms: number) => {
      timedOut = { reason: 'timeout', error: `The command ran past its timeout of ${formatDuration(ms)}.` };
      this.kill('SIGKILL');
    };
    const timer = timeout && setTimeout(expire, timeout, timeout);
    const exit = await this.#spawned.exited.catch(() => undefined);
    clearTimeout(timer);
    // If this server did not send the SIGKILL, the kernel may have, for lack of memory. Check the box's limits to
    // find out.
    if (exit?.exitCode === SIGKILL_EXIT_CODE && !this.#wasKilled && !session.isEnding)
      await session.checkLimits();

    if (exit && !session.isEnding) this.info.end = { reason: 'exited', ...exit, ...timedOut };
    else this.info.end = await this.#endOfSession();
    this.#spawned.stdin.destroy();
    for (const stream of STREAMS) this.#spawned[stream].endOutput();
    return this.info.end;
  }

  async #bufferAllOutput(): Promise<void> {
    const [end, ...areComplete] = await Promise.all([
      this.ended,
      ...STREAMS.map((stream) => this.#bufferStream(stream)),
    ]);
    this.output.finish(areComplete.includes(false) ? await this.#endOfSession() : end);
  }

  /** Copies one stream into the buffer, and returns whether it was read to its end. */
  async #bufferStream(stream: OutputStream): Promise<boolean> {
    try {
      for await (const bytes of this.#spawned[stream]) await this.output.append(stream, bytes);
      return true;
    } catch {
      // Close the connection. A working init never fails an output stream, so this one can no longer be trusted.
      this.#session.box.init.close();
      return false;
    }
  }

  /** Waits for the session to end, and returns its reason as the end of this command, which it has cut off. */
  async #endOfSession(): Promise<CommandEnd> {
    const { reason, error } = await this.#session.ending;
    return { reason, exitCode: null, signal: null, error };
  }
}
