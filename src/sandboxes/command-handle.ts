/** A sandbox's command as a program holds it. */

import type { CommandEnd, CommandEvent } from '../api/sandbox.ts';
import type { Command, Outcome, Watching } from '../api/sandbox-api.ts';
import type { SandboxCall } from '../api/sandbox-calls.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { MiB } from '../primitives/units.ts';

const MAX_GATHERED = 16 * MiB;

/** Keeps the start of a stream in one Buffer, because millions of tiny pieces would cost far more than their bytes. */
class GatheredOutput {
  isTruncated = false;
  #buffer = Buffer.alloc(0);
  #size = 0;

  add(bytes: Buffer): void {
    const wanted = this.#size + bytes.length;
    this.isTruncated ||= wanted > MAX_GATHERED;
    if (wanted > this.#buffer.length && this.#buffer.length < MAX_GATHERED)
      this.#buffer = Buffer.concat([this.#buffer], Math.min(2 * wanted, MAX_GATHERED));
    this.#size += bytes.copy(this.#buffer, this.#size);
  }

  toString(): string {
    return this.#buffer.toString('utf8', 0, this.#size);
  }
}

export function commandAt(call: SandboxCall, pid: number): Command {
  return {
    pid,
    write: async (data) => void (await call('input', { pid }, { bytes: [Buffer.from(data)] })),
    closeInput: async () => void (await call('input', { pid, end: true })),
    kill: async (signal) => void (await call('kill', { pid, signal })),
    wait: async (options = {}) => gather(call, await call('follow', { pid }, options), options),
  };
}

export async function pidIn(events: AsyncIterable<CommandEvent>): Promise<number> {
  let pid: number | undefined;
  for await (const event of events) if (event.event === 'start') pid = event.pid;
  if (pid === undefined) throw cutShort();
  return pid;
}

export async function gather(
  call: SandboxCall,
  events: AsyncIterable<CommandEvent>,
  { onStart, onStdout, onStderr }: Watching,
): Promise<Outcome> {
  const streams = { stdout: new GatheredOutput(), stderr: new GatheredOutput() };
  const listeners = { stdout: onStdout, stderr: onStderr };
  let hasGap = false;
  let end: CommandEnd | undefined;
  for await (const event of events) {
    if (event.event === 'start') onStart?.(commandAt(call, event.pid));
    else if (event.event === 'gap') hasGap = true;
    else if (event.event === 'end') end = event;
    else {
      const bytes = Buffer.from(event.base64, 'base64');
      streams[event.event].add(bytes);
      await listeners[event.event]?.(bytes);
    }
  }
  if (!end) throw cutShort();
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

const cutShort = () => new CofferdamError('unavailable', 'The reply ended before the command did.');
