/** The `Command` object through which a program controls one command of a sandbox. */

import type { CommandEnd, CommandEvent } from '../api/sandbox.ts';
import type { Command, Outcome, WatchOptions } from '../api/sandbox-api.ts';
import type { SandboxCall } from '../api/sandbox-calls.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { MiB } from '../primitives/units.ts';

const MAX_COLLECTED_BYTES = 16 * MiB;

/**
 * Keeps the first `MAX_COLLECTED_BYTES` of a stream. It uses one Buffer, because millions of tiny ones would take
 * far more memory than the bytes that they hold.
 */
class CollectedOutput {
  isTruncated = false;
  #buffer = Buffer.alloc(0);
  #size = 0;

  add(bytes: Buffer): void {
    const neededBytes = this.#size + bytes.length;
    this.isTruncated ||= neededBytes > MAX_COLLECTED_BYTES;
    if (neededBytes > this.#buffer.length && this.#buffer.length < MAX_COLLECTED_BYTES)
      this.#buffer = Buffer.concat([this.#buffer], Math.min(2 * neededBytes, MAX_COLLECTED_BYTES));
    this.#size += bytes.copy(this.#buffer, this.#size);
  }

  toString(): string {
    return this.#buffer.toString('utf8', 0, this.#size);
  }
}

export function commandHandle(call: SandboxCall, pid: number): Command {
  return {
    pid,
    write: async (data) => void (await call('input', { pid }, { bytes: [Buffer.from(data)] })),
    closeInput: async () => void (await call('input', { pid, end: true })),
    kill: async (signal) => void (await call('kill', { pid, signal })),
    wait: async (options = {}) => collectOutcome(call, await call('follow', { pid }, options), options),
  };
}

/** Reads the events of a command that was started in the background, and returns its pid. */
export async function readPid(events: AsyncIterable<CommandEvent>): Promise<number> {
  let pid: number | undefined;
  for await (const event of events) if (event.event === 'start') pid = event.pid;
  if (pid === undefined) throw incompleteReplyError();
  return pid;
}

/** Reads a command's events to their end, passes the output to the listeners, and returns the outcome. */
export async function collectOutcome(
  call: SandboxCall,
  events: AsyncIterable<CommandEvent>,
  { onStart, onStdout, onStderr }: WatchOptions,
): Promise<Outcome> {
  const streams = { stdout: new CollectedOutput(), stderr: new CollectedOutput() };
  const listeners = { stdout: onStdout, stderr: onStderr };
  let hasGap = false;
  let end: CommandEnd | undefined;
  for await (const event of events) {
    if (event.event === 'start') onStart?.(commandHandle(call, event.pid));
    else if (event.event === 'gap') hasGap = true;
    else if (event.event === 'end') end = event;
    else {
      const bytes = Buffer.from(event.base64, 'base64');
      streams[event.event].add(bytes);
      await listeners[event.event]?.(bytes);
    }
  }
  if (!end) throw incompleteReplyError();
  const { reason, exitCode, signal, error } = end;
  const { stdout, stderr } = streams;
  return {
    reason,
    exitCode,
    signal,
    ...(error && { error }),
    stdout: stdout.toString(),
    stderr: stderr.toString(),
    truncated: hasGap || stdout.isTruncated || stderr.isTruncated,
  };
}

const incompleteReplyError = () =>
  new CofferdamError('unavailable', 'The reply ended before the command did.');
