/**
 * Runs a command in a box that outlives our connection to it. The box's init keeps the command's exit and the
 * last of its output, so a connection that is cut and a worker that has died come to the same thing: whoever
 * holds the attempt connects again, and goes on from the bytes that are stored.
 */
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { bareResult } from '../../api/task.ts';
import { type Box, BoxGone } from '../../runtimes/runtime.ts';
import { TAPE } from '../../runtimes/shared/init/frames.ts';
import type { Offsets } from '../../runtimes/shared/init/init.ts';
import type { Job } from '../../runtimes/shared/run-command.ts';
import { Interruption } from '../interruption.ts';
import type { AttemptContext } from '../processor.ts';
import { type CommandPlan, type Executed, runSession } from './execute.ts';

/** With all that can be on its way besides, what is not stored stays well within the init's tape. */
const MAX_UNSTORED = TAPE / 8;
/** A command can cut its own connection. It must neither keep us busy by that, nor outlast its timeout. */
const BETWEEN_SESSIONS = 250;
const MAX_LATE_SESSIONS = 3;
const TO_STOP = 10_000;

type Rejoin = (turn: number, signal: AbortSignal) => Promise<Box>;

export async function executeReattachable(
  work: CommandPlan,
  handle: string,
  rejoin: Rejoin,
  context: AttemptContext,
): Promise<Executed> {
  const { claim, signal } = context;
  const offsets = { stdout: 0, stderr: 0, ...claim.resume?.offsets };
  const job = { ...work.job, keep: true, onOutput: tracked(offsets, context) };
  /** Live input cannot be sent again. */
  const isResumable = !(job.stdin instanceof Readable);
  let box: Box | undefined;
  let last: Executed | undefined;
  let isKept = claim.resume !== undefined;

  const isLeftToAnother = () => isKept && signal.reason instanceof Interruption && signal.reason.mayBeAdopted;
  const letGo = () => isLeftToAnother() && box?.init.close();
  signal.addEventListener('abort', letGo);

  /** We may have been frozen, and not know yet that another has the attempt. The ledger does. */
  async function isOurs(): Promise<boolean> {
    if (isKept && !isLeftToAnother()) await context.keep(handle).catch(() => {});
    return !isLeftToAnother();
  }

  async function resume(rejoined: Box): Promise<void> {
    letGo();
    const recalled = isResumable ? await rejoined.init.recall().catch(() => null) : null;
    if (recalled === null) return;
    const earlier = recalled && { ...recalled, offsets: { ...offsets } };
    last = await runSession(rejoined, { ...work, job: { ...job, earlier } }, context);
  }

  async function runToEnd(): Promise<void> {
    let dueAt = performance.now() + job.timeout;
    if (isKept) {
      // An attempt that was cancelled while nobody held it still has a command to stop.
      box = await rejoin(claim.adoption, signal.aborted ? AbortSignal.timeout(TO_STOP) : signal);
      await resume(box);
    } else {
      box = await work.provision();
      if (isResumable) await context.keep(handle);
      isKept = isResumable;
      dueAt = performance.now() + job.timeout;
      letGo();
      last = await runSession(box, { ...work, job }, context);
    }
    for (let late = 0; box.init.isCut; ) {
      if (performance.now() > dueAt && ++late > MAX_LATE_SESSIONS)
        throw new BoxGone('lost', 'The connection to the sandbox kept being cut, past the timeout.');
      await sleep(BETWEEN_SESSIONS, null, { signal });
      box = await rejoin(claim.adoption, signal);
      await resume(box);
    }
  }

  try {
    await runToEnd();
    return last ?? { result: bareResult('lost', 'The sandbox broke the protocol.') };
  } catch (error) {
    if (error instanceof BoxGone) return explained(last, error);
    if (!last || !signal.aborted) throw error;
    return { ...last, result: { ...last.result, reason: 'cancelled' } };
  } finally {
    signal.removeEventListener('abort', letGo);
    if (box && (await isOurs())) await work.teardown(box);
    box?.init.close();
  }
}

/** Counts the output, and holds the command back until enough of it is on disk. */
function tracked(offsets: Offsets, { output, flush }: AttemptContext): Job['onOutput'] {
  const stored = { ...offsets };
  return async (stream, bytes) => {
    offsets[stream] += bytes.length;
    await output(stream, bytes);
    if (offsets[stream] - stored[stream] < MAX_UNSTORED) return;
    stored[stream] = offsets[stream];
    // A refusal aborts the attempt by itself.
    await flush().catch(() => {});
  };
}

/** Why the box has gone explains a loss, and memory explains an exit too. Any other end that we saw stands. */
function explained(last: Executed | undefined, { reason, message }: BoxGone): Executed {
  const seen = last?.result.reason ?? 'lost';
  if (last && seen !== 'lost' && !(seen === 'exited' && reason === 'oom')) return last;
  return { ...last, result: { ...(last?.result ?? bareResult(reason)), reason, error: message } };
}
