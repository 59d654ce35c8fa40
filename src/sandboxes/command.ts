import type { Writable } from 'node:stream';
import type { CommandEnd, CommandInfo } from '../api/sandbox.ts';
import type { CallOptions } from '../api/sandbox-calls.ts';
import { STREAMS, type Stream } from '../api/task.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { formatDuration } from '../primitives/units.ts';
import { abortable } from '../resilience/wait.ts';
import type { InitCommand as Spawned } from '../runtimes/shared/init/init.ts';
import { OutputBuffer } from './output-buffer.ts';
import type { SandboxSession } from './session.ts';

const KILLED = 128 + 9;

/** Resolves when the stream has taken the bytes. A stream that is destroyed meanwhile would never say. */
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
 * One command in a live sandbox. It ends when its main process does, and its output with what that had written
 * by then. Whatever else it started lives on.
 */
export class RunningCommand {
  readonly info: CommandInfo;
  readonly tape: OutputBuffer;
  /** Never rejects. Some of its output may still be on the way. */
  readonly ended: Promise<CommandEnd>;
  /** Resolves when all of it is on the tape. */
  readonly finished: Promise<void>;
  readonly #session: SandboxSession;
  readonly #spawned: Spawned;
  #wasKilled = false;

  constructor(session: SandboxSession, spawned: Spawned, info: CommandInfo, timeout?: number) {
    this.#session = session;
    this.#spawned = spawned;
    this.info = info;
    this.tape = new OutputBuffer(info.pid);
    this.ended = this.#awaitEnd(timeout);
    this.finished = this.#record();
  }

  kill(signal: NodeJS.Signals): void {
    if (this.info.end) return;
    this.#wasKilled ||= signal === 'SIGKILL';
    this.#session.box.init.kill(this.info.pid, signal);
  }

  async input({ bytes = [], signal }: CallOptions, end: boolean): Promise<void> {
    const { stdin } = this.#spawned;
    const refuse = (): never => {
      const message = `The input of the command ${this.info.pid} is closed. Only a running, "interactive" one takes more.`;
      throw new CofferdamError('conflict', message);
    };
    for await (const piece of bytes) {
      if (!stdin.writable) refuse();
      await abortable(writeTo(stdin, piece).catch(refuse), signal);
    }
    if (end && stdin.writable) stdin.end();
  }

  async #awaitEnd(timeout?: number): Promise<CommandEnd> {
    const session = this.#session;
    let late: Pick<CommandEnd, 'reason' | 'error'> | undefined;
    const expire = (ms: number) => {
      late = { reason: 'timeout', error: `The command ran past its timeout of ${formatDuration(ms)}.` };
      this.kill('SIGKILL');
    };
    const timer = timeout && setTimeout(expire, timeout, timeout);
    const exit = await this.#spawned.exited.catch(() => undefined);
    clearTimeout(timer);
    if (exit?.exitCode === KILLED && !this.#wasKilled && !session.isOver) await session.checkLimits();

    this.info.end = exit && !session.isOver ? { reason: 'exited', ...exit, ...late } : await this.#cutOff();
    this.#spawned.stdin.destroy();
    for (const stream of STREAMS) this.#spawned[stream].settle();
    return this.info.end;
  }

  async #record(): Promise<void> {
    const [end, ...wholes] = await Promise.all([this.ended, ...STREAMS.map((stream) => this.#copy(stream))]);
    this.tape.finish(wholes.includes(false) ? await this.#cutOff() : end);
  }

  async #copy(stream: Stream): Promise<boolean> {
    try {
      for await (const bytes of this.#spawned[stream]) await this.tape.append(stream, bytes);
      return true;
    } catch {
      this.#session.box.init.close(); // An honest init fails no pipe.
      return false;
    }
  }

  async #cutOff(): Promise<CommandEnd> {
    const { reason, error } = await this.#session.ending;
    return { reason, exitCode: null, signal: null, error };
  }
}
