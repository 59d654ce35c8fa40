import { Readable } from 'node:stream';
import { fingerprint } from '../../api/snapshot.ts';
import { bytesOf, inWorkspace, type Spec } from '../../api/spec.ts';
import { type Reason, type Result, STREAMS, type Stream } from '../../api/task.ts';
import { messageOf, quote } from '../../primitives/errors.ts';
import { formatDuration } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { deferred } from '../../resilience/wait.ts';
import type { Box, Measurement } from '../runtime.ts';
import type { Channel } from './init/channel.ts';
import type { Exit, Init, Offsets, ResumeState } from './init/init.ts';
import { InitError } from './init/multiplexer.ts';
import { collectOutputs, type Outputs } from './outputs.ts';

/** For the init to kill everything and hand over the last output. */
const WIND_DOWN = 30_000;
const COLLECT = 60_000;
/** The init starts its clock a little after ours. */
const CLOCK_LAG = 1000;

export interface Job extends Pick<Spec, 'env' | 'files' | 'outputs'> {
  argv: string[];
  /** The workspace by default. */
  cwd?: string;
  stdin?: Buffer | Readable;
  timeout: number;
  /** Bytes to keep of each stream. */
  maxOutput: number;
  /** Bytes to keep of all output files together. */
  maxOutputFiles: number;
  /** Whether a later session may have to take the command over. */
  keep?: boolean;
  /** To take it over: how far it has come, and how much of its output has gone to `onOutput` before. */
  earlier?: ResumeState & { offsets: Offsets };
  /** The command is held back while the promise is pending. It must not reject. */
  onOutput(stream: Stream, bytes: Buffer): Promise<void> | void;
}

export interface Execution {
  result: Omit<Result, 'isolation' | 'usage'> & { usage: Measurement['usage'] & { wallMs: number } };
  files: Outputs['files'];
}

interface CommandEnding {
  reason: Reason;
  error?: string;
}

/**
 * Runs one command to its end, the same way on every runtime. The first of its exit, the timeout, a
 * breached limit, the signal and the loss of the box ends it; then all that it started is killed.
 */
export async function runCommand(box: Box, job: Job, signal: AbortSignal): Promise<Execution> {
  const { init } = box;
  const { earlier } = job;
  const startedAt = performance.now() - (earlier?.ranMs ?? 0);
  const ending = deferred<CommandEnding>();
  const cancel = () => ending.resolve({ reason: 'cancelled' });
  const missed = missedEnding(job);
  if (missed) ending.resolve(missed);
  const timer = setTimeout(
    () => ending.resolve(timedOut(job)),
    earlier?.state === 'exited' ? WIND_DOWN : Math.max(0, job.timeout - (earlier?.ranMs ?? 0)),
  );
  signal.addEventListener('abort', cancel);
  if (signal.aborted) cancel();
  box.breached.then(ending.resolve);
  init.closed.then(({ message }) => ending.resolve({ reason: 'lost', error: message }));

  const prepare = () =>
    writeFiles(init, job).then(
      () => true,
      (error) => ending.resolve(failure(error)),
    );
  const isPrepared = earlier || (await Promise.race([ending.promise.then(() => false), prepare()]));
  const running = isPrepared ? start(box, job) : undefined;
  let exit: Exit | undefined;
  running?.exited.then(
    (seen) => {
      exit = seen;
      ending.resolve({ reason: 'exited' });
    },
    (error) => ending.resolve(failure(error, 'The command could not be started')),
  );

  let { reason, error } = await ending.promise;
  const wallMs =
    earlier && earlier.state !== 'running' ? earlier.ranMs : Math.round(performance.now() - startedAt);
  clearTimeout(timer);
  signal.removeEventListener('abort', cancel);

  const giveUp = setTimeout(() => init.close(), WIND_DOWN);
  const totals = await init.sweep().catch(() => undefined);
  const wholes = await Promise.all(running?.copies ?? []);
  const { usage, breach } = await box.measure(totals);
  clearTimeout(giveUp);

  // A kill for memory shows first as an exit, or as the loss of the init.
  if (breach && reason !== 'cancelled' && reason !== 'timeout') ({ reason, error } = breach);
  else if (reason === 'exited' && wholes.includes('broken')) ({ reason, error } = LOST_OUTPUT);
  const outputs = job.outputs && running && reason !== 'lost' ? await gather(init, job) : undefined;

  return {
    files: outputs?.files ?? [],
    result: {
      reason,
      error,
      exitCode: reason === 'lost' ? null : (exit?.exitCode ?? null),
      signal: exit?.signal ?? null,
      enforcement: box.enforcement,
      usage: { wallMs, ...usage },
      truncated: wholes.includes('truncated'),
      files: outputs?.files.map(({ path, bytes }) => ({ path, ...fingerprint(bytes) })),
      omittedFiles: outputs?.omitted.length ? outputs.omitted : undefined,
    },
  };
}

const LOST_OUTPUT: CommandEnding = {
  reason: 'lost',
  error: 'The sandbox was lost before all of its output was read.',
};

const timedOut = ({ timeout }: Job): CommandEnding => ({
  reason: 'timeout',
  error: `The task ran past its timeout of ${formatDuration(timeout)}.`,
});

/** An end other than its exit, which the command came to before this session. */
function missedEnding(job: Job): CommandEnding | undefined {
  const { state, ranMs = 0 } = job.earlier ?? {};
  if (ranMs + (state === 'swept' ? CLOCK_LAG : 0) >= job.timeout) return timedOut(job);
  if (state !== 'swept') return undefined;
  return { reason: 'lost', error: 'The command was stopped by a worker that did not record why.' };
}

/** What the init refuses is the task's own doing. Anything else means that the box is gone. */
function failure(error: unknown, context?: string): CommandEnding {
  if (!(error instanceof InitError)) return { reason: 'lost', error: messageOf(error) };
  return { reason: 'error', error: context ? `${context}: ${error.message}.` : error.message };
}

export async function writeFiles(init: Init, { files = {} }: Pick<Spec, 'files'>): Promise<void> {
  for (const [path, content] of Object.entries(files)) {
    const isExecutable = typeof content === 'string' ? content.startsWith('#!') : content.executable;
    await init
      .writeFile(inWorkspace(path), bytesOf(content), isExecutable ? 0o755 : 0o644)
      .catch((error: Error) => {
        if (error instanceof InitError)
          error.message = `The file ${quote(path)} could not be written: ${error.message}.`;
        throw error;
      });
  }
}

function start(box: Box, job: Job) {
  const { earlier, stdin, keep } = job;
  const command = earlier
    ? box.init.rejoin(earlier.offsets)
    : box.init.spawn(job.argv, { ...box.env, ...job.env }, job.cwd, { keep });
  if (stdin instanceof Readable) stdin.pipe(command.stdin);
  else command.stdin.end(stdin?.subarray(earlier?.inputBytes));
  return {
    exited: command.exited,
    copies: STREAMS.map((stream) => copyOutput(command[stream], stream, job)),
  };
}

async function copyOutput(
  channel: Channel,
  stream: Stream,
  job: Job,
): Promise<'whole' | 'truncated' | 'broken'> {
  let room = job.maxOutput - (job.earlier?.offsets[stream] ?? 0);
  try {
    for await (const bytes of channel as AsyncIterable<Buffer>) {
      if (room < 0) continue;
      if (bytes.length > room) channel.discardRest();
      if (room > 0) await job.onOutput(stream, bytes.subarray(0, room));
      room -= bytes.length;
    }
    return room < 0 ? 'truncated' : 'whole';
  } catch {
    return 'broken';
  }
}

async function gather(init: Init, { outputs = [], maxOutputFiles }: Job): Promise<Outputs> {
  const found: Outputs = { files: [], omitted: [] };
  try {
    await withDeadline(
      COLLECT,
      (signal) => collectOutputs(init, outputs.map(inWorkspace), maxOutputFiles, found, signal),
      {
        name: 'Collecting the output files',
      },
    );
    return found;
  } catch (error) {
    return { files: [...found.files], omitted: [...found.omitted, { path: '.', why: messageOf(error) }] };
  }
}
