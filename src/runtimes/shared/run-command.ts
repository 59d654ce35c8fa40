import { Readable } from 'node:stream';
import { bytesOf, inWorkspace, type Spec } from '../../api/spec.ts';
import { type EndReason, type OutputStream, type Result, STREAMS } from '../../api/task.ts';
import { messageOf, quote } from '../../primitives/errors.ts';
import { formatDuration } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { deferred } from '../../resilience/wait.ts';
import type { Box, Measurement } from '../runtime.ts';
import type { Channel } from './init/channel.ts';
import type { Exit, Init, Offsets, ResumeState } from './init/init.ts';
import { InitError } from './init/multiplexer.ts';
import { collectOutputs, type Outputs } from './outputs.ts';

/**
 * How long the init, the program that runs commands in the box, gets to kill everything and send the last output.
 */
const WIND_DOWN_TIMEOUT_MS = 30_000;
const COLLECT_TIMEOUT_MS = 60_000;
/**
 * The init starts timing a command a little later than the server does. So a command that was killed this close to
 * its timeout counts as timed out.
 */
const CLOCK_LAG_MS = 1000;

export interface Job extends Pick<Spec, 'env' | 'files' | 'outputs'> {
  argv: string[];
  /** The default is the workspace. */
  cwd?: string;
  stdin?: Buffer | Readable;
  timeout: number;
  /** How many bytes of each stream are kept. */
  maxOutput: number;
  /** How many bytes of all output files together are kept. */
  maxOutputFiles: number;
  /** Whether a later session, which is a new connection to the same box, can take the command over. */
  reattachable?: boolean;
  /**
   * Takes over a command that an earlier session started. `offsets` counts the bytes of each stream that were
   * already passed to `onOutput`.
   */
  resume?: ResumeState & { offsets: Offsets };
  /** While the returned promise is pending, no more output is read. The promise must not reject. */
  onOutput(stream: OutputStream, bytes: Buffer): Promise<void> | void;
}

export interface Execution {
  result: Omit<Result, 'isolation' | 'usage'> & { usage: Measurement['usage'] & { wallMs: number } };
  files: Outputs['files'];
  /** Whether the init has confirmed that it is the only process left in the box. */
  isBoxEmpty: boolean;
}

interface CommandEnding {
  reason: EndReason;
  error?: string;
}

/**
 * Runs one command to its end, the same way on every runtime. The run ends at the first of these events: the command
 * exits, it times out, it goes over a limit, the signal aborts, or the box is lost. Then every process that the
 * command started is killed.
 */
export async function runCommand(box: Box, job: Job, signal: AbortSignal): Promise<Execution> {
  const { init } = box;
  const { resume } = job;
  const startedAt = performance.now() - (resume?.ranMs ?? 0);
  const ending = deferred<CommandEnding>();
  const cancel = () => ending.resolve({ reason: 'cancelled' });
  const earlierEnding = endingBeforeThisSession(job);
  if (earlierEnding) ending.resolve(earlierEnding);
  const timer = setTimeout(
    () => ending.resolve(timedOut(job)),
    resume?.state === 'exited' ? WIND_DOWN_TIMEOUT_MS : Math.max(0, job.timeout - (resume?.ranMs ?? 0)),
  );
  signal.addEventListener('abort', cancel);
  if (signal.aborted) cancel();
  box.breached.then(ending.resolve);
  init.closed.then(({ message }) => ending.resolve({ reason: 'lost', error: message }));

  const writeInputFiles = () =>
    writeFiles(init, job).then(
      () => true,
      (error) => ending.resolve(endingForError(error)),
    );
  const isReadyToRun = resume || (await Promise.race([ending.promise.then(() => false), writeInputFiles()]));
  const running = isReadyToRun ? startOrRejoin(box, job) : undefined;
  let exit: Exit | undefined;
  running?.exited.then(
    (reported) => {
      exit = reported;
      ending.resolve({ reason: 'exited' });
    },
    (error) => ending.resolve(endingForError(error, 'The command could not be started')),
  );

  let ended = await ending.promise;
  const wallMs =
    resume && resume.state !== 'running' ? resume.ranMs : Math.round(performance.now() - startedAt);
  clearTimeout(timer);
  signal.removeEventListener('abort', cancel);

  const windDownTimer = setTimeout(() => init.close(), WIND_DOWN_TIMEOUT_MS);
  const totals = await init.killAll().catch(() => undefined);
  const copyOutcomes = await Promise.all(running?.copies ?? []);
  const { usage, breach } = await box.measure(totals);
  clearTimeout(windDownTimer);

  // An exceeded limit replaces the reason, because an out-of-memory kill first looks like an exit or a lost box.
  if (breach && ended.reason !== 'cancelled' && ended.reason !== 'timeout') ended = breach;
  else if (ended.reason === 'exited' && copyOutcomes.includes('broken')) ended = LOST_OUTPUT;
  const { reason, error } = ended;
  const outputs = job.outputs && running && reason !== 'lost' ? await readOutputFiles(init, job) : undefined;

  return {
    files: outputs?.files ?? [],
    isBoxEmpty: totals !== undefined,
    result: {
      reason,
      error,
      exitCode: reason === 'lost' ? null : (exit?.exitCode ?? null),
      signal: exit?.signal ?? null,
      enforcement: box.enforcement,
      usage: { wallMs, ...usage },
      truncated: copyOutcomes.includes('truncated'),
      files: outputs?.files.map(({ path, bytes, sha256 }) => ({ path, sha256, size: bytes.length })),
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

/** Returns the ending of a command that timed out or was killed before this session began. */
function endingBeforeThisSession(job: Job): CommandEnding | undefined {
  const { state, ranMs = 0 } = job.resume ?? {};
  if (ranMs + (state === 'killed' ? CLOCK_LAG_MS : 0) >= job.timeout) return timedOut(job);
  if (state !== 'killed') return undefined;
  return { reason: 'lost', error: 'The command was stopped by a worker that did not record why.' };
}

/** A request that the init refuses is the task's own fault. Any other error means that the box is gone. */
function endingForError(error: unknown, context?: string): CommandEnding {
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

function startOrRejoin(box: Box, job: Job) {
  const { resume, stdin, reattachable } = job;
  const command = resume
    ? box.init.rejoin(resume.offsets)
    : box.init.spawn(job.argv, { ...box.env, ...job.env }, job.cwd, { reattachable });
  if (stdin instanceof Readable) stdin.pipe(command.stdin);
  else command.stdin.end(stdin?.subarray(resume?.inputBytes));
  return {
    exited: command.exited,
    copies: STREAMS.map((stream) => copyOutput(command[stream], stream, job)),
  };
}

async function copyOutput(
  channel: Channel,
  stream: OutputStream,
  job: Job,
): Promise<'whole' | 'truncated' | 'broken'> {
  let bytesLeft = job.maxOutput - (job.resume?.offsets[stream] ?? 0);
  try {
    for await (const bytes of channel as AsyncIterable<Buffer>) {
      if (bytesLeft < 0) continue;
      if (bytes.length > bytesLeft) channel.discardRest();
      if (bytesLeft > 0) await job.onOutput(stream, bytes.subarray(0, bytesLeft));
      bytesLeft -= bytes.length;
    }
    return bytesLeft < 0 ? 'truncated' : 'whole';
  } catch {
    return 'broken';
  }
}

/** If collecting fails or takes too long, the files that were read so far are still returned. */
async function readOutputFiles(init: Init, { outputs = [], maxOutputFiles }: Job): Promise<Outputs> {
  const found: Outputs = { files: [], omitted: [] };
  try {
    await withDeadline(
      COLLECT_TIMEOUT_MS,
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
