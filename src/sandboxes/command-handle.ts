/** A sandbox's command as a program holds it. */
import { CofferdamError } from '../tasks/errors.ts';
import type { CommandEnd, CommandEvent } from '../tasks/sandbox.ts';
import type { Command, Outcome, Watching } from '../tasks/sandbox-api.ts';
import type { Call } from '../tasks/sandbox-calls.ts';
import { MiB } from '../tasks/units.ts';

const MAX_GATHERED = 16 * MiB;

export function commandAt(call: Call, pid: number): Command {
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
  call: Call,
  events: AsyncIterable<CommandEvent>,
  { onStart, onStdout, onStderr }: Watching,
): Promise<Outcome> {
  const streams = {
    stdout: { pieces: [] as Buffer[], room: MAX_GATHERED, listener: onStdout },
    stderr: { pieces: [] as Buffer[], room: MAX_GATHERED, listener: onStderr },
  };
  let hasGap = false;
  let end: CommandEnd | undefined;
  for await (const event of events) {
    if (event.event === 'start') onStart?.(commandAt(call, event.pid));
    else if (event.event === 'gap') hasGap = true;
    else if (event.event === 'end') end = event;
    else {
      const [stream, bytes] = [streams[event.event], Buffer.from(event.base64, 'base64')];
      if (stream.room > 0) stream.pieces.push(bytes.subarray(0, stream.room));
      stream.room -= bytes.length;
      await stream.listener?.(bytes);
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
    stdout: Buffer.concat(stdout.pieces).toString(),
    stderr: Buffer.concat(stderr.pieces).toString(),
    truncated: hasGap || stdout.room < 0 || stderr.room < 0,
  };
}

const cutShort = () => new CofferdamError('unavailable', 'The reply ended before the command did.');
