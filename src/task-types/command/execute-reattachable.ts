/**
 * Runs a command in a reattachable box: one that outlives the connection to it, and the worker too, as a pod does.
 *
 * When a worker with a local box dies, the box dies with it and the task is retried from the start. A pod keeps
 * running, so another worker can take over the same attempt, and the command runs only once. This is adoption.
 *
 * ## The steps
 *
 * 1. Store. After the box has started, and before the command does, the worker stores a handle in the ledger. The
 *    handle says what an adopter needs besides the spec. An attempt that has no handle is retried like any other.
 * 2. Detach. A worker that shuts down, or cannot renew its claim, closes its connection and leaves the box running.
 *    It reports the verdict `detach` if it can. If it cannot, the leader does so when the claim runs out. The task
 *    stays `running`, but goes back into its lane, and its `adoption` number goes up by one.
 * 3. Claim. Any worker that serves the lane claims the task as it would a queued one. The attempt keeps its number,
 *    and uses up no retry. If no worker comes within ten minutes, the attempt counts as lost.
 * 4. Resume. The claim carries the handle, and how many bytes of each stream the ledger has. The adopter connects,
 *    asks the init (the process in the box that runs the command) how far the command has come, and reads the
 *    output from those offsets. The command may have exited meanwhile, or may never have been started, in which
 *    case the adopter starts it.
 *
 * A cut connection needs only the last step: the same worker connects again, and resumes from its own offsets.
 *
 * ## Why no output is lost or doubled
 *
 * The init keeps the command's exit and its most recent output, including what it has already sent. Whatever the old
 * worker had read but not stored is therefore sent again, and the offsets skip exactly what it had stored. This works
 * only while the init still holds all the output that the ledger lacks, so `trackOutput` stops reading at intervals
 * until the ledger has caught up.
 *
 * ## What fences the old worker
 *
 * A worker that seemed dead may only have been paused, and may wake up believing that the attempt is still its own.
 * The `adoption` number is the fencing token that keeps it from doing harm:
 *
 * - The ledger refuses every write whose number is not the current one (ledger/sql/attempts.ts).
 * - The init refuses a connection with a lower number than the highest that it has seen (native/init/sessions.c).
 * - Deleting a pod goes through neither the ledger nor the init. So before a teardown the worker stores its handle
 *   once more, and leaves the box alone if the ledger refuses that write or cannot be reached.
 *
 * ## The trade-offs
 *
 * Each attempt pays for a commit before its command starts, and a command that prints quickly is slowed to the pace
 * of the ledger. A task with streamed input stores no handle, because that input could not be sent again. Network
 * totals are unknown after a resume, since each connection to the box counts only its own traffic.
 *
 * Live sandboxes (sandboxes/live-sandbox.ts) use the same steps and fences, but have no stored output to resume.
 */
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { bareResult } from '../../api/task.ts';
import { type Box, BoxGone } from '../../runtimes/runtime.ts';
import { OUTPUT_BUFFER_BYTES } from '../../runtimes/shared/init/frames.ts';
import type { Offsets } from '../../runtimes/shared/init/init.ts';
import type { Job } from '../../runtimes/shared/run-command.ts';
import { Interruption } from '../interruption.ts';
import type { AttemptContext } from '../processor.ts';
import { type CommandOutcome, type CommandPlan, runSession } from './execute.ts';
import type { Reattachment } from './processor.ts';

/**
 * The most output that may be read before the ledger has stored it. Even with the output that is in flight added,
 * this stays well within what the init can send again.
 */
const MAX_UNFLUSHED_BYTES = OUTPUT_BUFFER_BYTES / 8;
/**
 * A command can cut the connection to its own box. These two limits stop it from using that to keep the worker
 * busy, or to outlast its timeout.
 */
const RECONNECT_DELAY_MS = 250;
const MAX_RECONNECTS_AFTER_TIMEOUT = 3;
const STOP_TIMEOUT_MS = 10_000;

export async function executeReattachable(
  plan: CommandPlan,
  { handle, rejoin }: Reattachment,
  context: AttemptContext,
): Promise<CommandOutcome> {
  const { claim } = context;
  const { signal } = context.controller;
  const offsets = { stdout: 0, stderr: 0, ...claim.resume?.offsets };
  const job = { ...plan.job, reattachable: true, onOutput: trackOutput(offsets, context) };
  // Streamed input cannot be sent again.
  const isResumable = !(job.stdin instanceof Readable);
  let box: Box | undefined;
  let lastOutcome: CommandOutcome | undefined;
  let isHandleStored = claim.resume !== undefined;

  const isLeftForAdoption = () =>
    isHandleStored && signal.reason instanceof Interruption && signal.reason.mayBeAdopted;
  // Closing the connection at once keeps the abort from killing a command that an adopter will resume.
  const disconnectIfDetaching = () => {
    if (isLeftForAdoption()) box?.init.close();
  };
  signal.addEventListener('abort', disconnectIfDetaching);

  /**
   * Checks that this worker still holds the claim, by storing the handle again. A write that the ledger refuses
   * aborts the signal. Returns false if the box must be left to an adopter.
   */
  async function confirmClaim(): Promise<boolean> {
    if (isHandleStored && !isLeftForAdoption()) await context.storeHandle(handle).catch(() => {});
    return !isLeftForAdoption();
  }

  async function resumeCommand(rejoined: Box): Promise<void> {
    disconnectIfDetaching();
    // Null means that the command cannot be resumed, and undefined that it has not been started yet.
    const commandState = isResumable ? await rejoined.init.resumeState().catch(() => null) : null;
    if (commandState === null) return;
    const resume = commandState && { ...commandState, offsets: { ...offsets } };
    lastOutcome = await runSession(rejoined, { ...plan, job: { ...job, resume } }, context);
  }

  async function runToEnd(): Promise<void> {
    let timeoutAt = performance.now() + job.timeout;
    if (isHandleStored) {
      // Reconnect even if the signal has aborted, because an attempt that was cancelled while it waited for
      // adoption still has a command to stop.
      box = await rejoin(claim.adoption, signal.aborted ? AbortSignal.timeout(STOP_TIMEOUT_MS) : signal);
      await resumeCommand(box);
    } else {
      box = await plan.provision();
      if (isResumable) await context.storeHandle(handle);
      isHandleStored = isResumable;
      timeoutAt = performance.now() + job.timeout;
      disconnectIfDetaching();
      lastOutcome = await runSession(box, { ...plan, job }, context);
    }
    let lateReconnects = 0;
    while (box.init.isDisconnected) {
      if (performance.now() > timeoutAt && ++lateReconnects > MAX_RECONNECTS_AFTER_TIMEOUT)
        throw new BoxGone('lost', 'The connection to the sandbox kept being cut, past the timeout.');
      await sleep(RECONNECT_DELAY_MS, null, { signal });
      box = await rejoin(claim.adoption, signal);
      await resumeCommand(box);
    }
  }

  try {
    await runToEnd();
    return lastOutcome ?? { result: bareResult('lost', 'The sandbox broke the protocol.') };
  } catch (error) {
    if (error instanceof BoxGone) return outcomeOfGoneBox(lastOutcome, error);
    if (!lastOutcome || !signal.aborted) throw error;
    return { ...lastOutcome, result: { ...lastOutcome.result, reason: 'cancelled' } };
  } finally {
    signal.removeEventListener('abort', disconnectIfDetaching);
    if (box && (await confirmClaim())) await plan.teardown(box);
    box?.init.close();
  }
}

/** Advances `offsets` as output arrives, and holds the command back whenever too much of it is not yet on disk. */
function trackOutput(offsets: Offsets, { output, flush }: AttemptContext): Job['onOutput'] {
  const flushedOffsets = { ...offsets };
  return async (stream, bytes) => {
    offsets[stream] += bytes.length;
    await output(stream, bytes);
    if (offsets[stream] - flushedOffsets[stream] < MAX_UNFLUSHED_BYTES) return;
    flushedOffsets[stream] = offsets[stream];
    // If the ledger refuses the write, the attempt is aborted anyway, so the error is not needed here.
    await flush().catch(() => {});
  };
}

/**
 * Combines the outcome of the last connection with the reason why the box has gone. That reason is used if the
 * outcome was only `lost`, or if it was `exited` and the box ran out of memory. Any other outcome is kept.
 */
function outcomeOfGoneBox(
  lastOutcome: CommandOutcome | undefined,
  { reason, message }: BoxGone,
): CommandOutcome {
  const observedReason = lastOutcome?.result.reason ?? 'lost';
  if (lastOutcome && observedReason !== 'lost' && !(observedReason === 'exited' && reason === 'oom'))
    return lastOutcome;
  return {
    ...lastOutcome,
    result: { ...(lastOutcome?.result ?? bareResult(reason)), reason, error: message },
  };
}
