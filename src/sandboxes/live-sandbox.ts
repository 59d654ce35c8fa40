/**
 * Runs one attempt of a `sandbox` task: it starts the box, serves calls into it until something ends it, and tears
 * it down.
 *
 * Calls are served in sessions, one for each connection to the box. A local box ends with its connection, so it
 * has exactly one session. A reattachable box (a pod) outlives both a cut connection and this worker. After a cut,
 * this worker connects again. When this worker shuts down or loses its claim, it leaves the box running for
 * another worker to take over. That is called adoption, and task-types/command/execute-reattachable.ts explains
 * it. The box keeps its files either way, but the commands of an earlier session are reported as lost, because
 * only that session was following them.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Spec } from '../api/spec.ts';
import { bareResult, type ResourceUsage } from '../api/task.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { withDeadline } from '../resilience/deadline.ts';
import { deferred } from '../resilience/wait.ts';
import { type Box, BoxGone } from '../runtimes/runtime.ts';
import { InitError } from '../runtimes/shared/init/multiplexer.ts';
import { writeFiles } from '../runtimes/shared/run-command.ts';
import { connectBox } from '../task-types/command/network.ts';
import type { BoxAccess, BoxOutcome, Reattachment } from '../task-types/command/processor.ts';
import { type Interruption, shutDown } from '../task-types/interruption.ts';
import type { AttemptContext } from '../task-types/processor.ts';
import { commandCalls } from './commands.ts';
import { fileCalls } from './files.ts';
import type { LocalSandboxes } from './local-sandboxes.ts';
import { SandboxSession, type SessionEnd } from './session.ts';

const WRITE_FILES_TIMEOUT_MS = 60 * SECOND;
const STOP_TIMEOUT_MS = 10 * SECOND;
/** A command can cut the connection to its own box. This pause stops it from keeping the worker busy that way. */
const RECONNECT_DELAY_MS = 250;

const ENDED_BY_RECONNECT: SessionEnd = {
  reason: 'lost',
  error: 'The connection to the sandbox was cut. The sandbox itself goes on.',
  sandboxSurvives: true,
};

/** What follows a session: the newly connected box for another one, or the reason why there is none. */
type NextSession = Box | SessionEnd;

const isBox = (next: NextSession): next is Box => 'init' in next;

interface LiveSandboxOptions {
  localSandboxes: LocalSandboxes;
  maxCalls: number;
  /** Aborts when the worker begins to shut down. The session then ends as soon as it is idle. */
  draining: AbortSignal;
}

export async function runLiveSandbox(
  spec: Spec,
  access: BoxAccess,
  context: AttemptContext,
  { localSandboxes, maxCalls, draining }: LiveSandboxOptions,
): Promise<BoxOutcome> {
  const { claim, note } = context;
  const { signal } = context.controller;
  const { reattachable } = access;
  const startedAt = performance.now();
  const traffic = { bytesIn: 0, bytesOut: 0 };
  let callCount = 0;
  let measuredUsage: Omit<ResourceUsage, 'wallMs' | 'networkBytesIn' | 'networkBytesOut'> | undefined;

  function countCall(): void {
    if (++callCount <= maxCalls) return;
    const message = `This sandbox has had the ${maxCalls} commands and file calls that COFFERDAM_SANDBOXES_MAX_CALLS allows. Make another.`;
    throw new CofferdamError('forbidden', message);
  }

  const toSessionEnd = ({ reason, message, mayBeAdopted }: Interruption): SessionEnd => ({
    reason,
    error: describeSandboxEnd(reason, message),
    sandboxSurvives: reattachable && mayBeAdopted,
  });

  /**
   * Waits for the first thing that ends a session: an interruption of the attempt, an idle moment during a
   * shutdown, a breached limit, or the loss of the connection.
   */
  async function waitForSessionEnd(session: SandboxSession): Promise<SessionEnd> {
    const { promise, resolve } = deferred<SessionEnd>();
    const listeners = new Map([
      [signal, () => resolve(toSessionEnd(signal.reason))],
      [draining, () => void session.idle().then(() => resolve(toSessionEnd(shutDown())))],
    ]);
    for (const [source, listener] of listeners) {
      if (source.aborted) listener();
      else source.addEventListener('abort', listener);
    }
    session.breached.then(resolve);
    session.box.init.closed.then(({ message }) => resolve({ reason: 'lost', error: message }));
    await promise;
    for (const [source, listener] of listeners) source.removeEventListener('abort', listener);
    return promise;
  }

  /**
   * Checks that this worker still holds the claim, and returns false if the box must be left to an adopter. This
   * process may have been paused for so long that another worker has the sandbox by now. To find out, it stores
   * the box's handle again. If the claim is gone, the ledger refuses that write, which aborts the signal.
   */
  async function confirmClaim(): Promise<boolean> {
    if (reattachable) await context.storeHandle(reattachable.handle).catch(() => {});
    return !(signal.aborted && toSessionEnd(signal.reason).sandboxSurvives);
  }

  /**
   * Kills the box's processes, records its usage, and returns why it ended. If the box went over a resource limit,
   * that is the reason, unless the attempt was interrupted.
   */
  async function stopAndMeasure(box: Box, ending: SessionEnd): Promise<SessionEnd> {
    const stopTimer = setTimeout(() => box.init.close(), STOP_TIMEOUT_MS);
    const { usage, breach } = await box.measure(await box.init.killAll().catch(() => undefined));
    clearTimeout(stopTimer);
    measuredUsage = usage;
    return breach && !signal.aborted ? breach : ending;
  }

  async function reconnect({ rejoin }: Reattachment): Promise<NextSession> {
    try {
      // Reconnect even if the signal has aborted, because a sandbox that was cancelled while it waited for
      // adoption still has a box to stop.
      const rejoinSignal = signal.aborted ? AbortSignal.timeout(STOP_TIMEOUT_MS) : signal;
      return await rejoin(claim.adoption, rejoinSignal);
    } catch (error) {
      if (signal.aborted) return toSessionEnd(signal.reason);
      return { reason: error instanceof BoxGone ? error.reason : 'lost', error: (error as Error).message };
    }
  }

  /** Reconnects to the box, stops it, or leaves it running for an adopter, according to how its session ended. */
  async function afterSession(box: Box, ending: SessionEnd): Promise<NextSession> {
    if (reattachable && box.init.isDisconnected && !signal.aborted) {
      await sleep(RECONNECT_DELAY_MS);
      return reconnect(reattachable);
    }
    if (ending.sandboxSurvives) return ending;
    if (await confirmClaim()) return stopAndMeasure(box, ending);
    return toSessionEnd(signal.reason);
  }

  /** Serves calls over one connection to the box, until that session ends. */
  async function serveSession(box: Box): Promise<NextSession> {
    const { egress } = spec;
    const network =
      egress && !box.provides?.network ? connectBox(box, egress, access.proxy, context) : undefined;
    const env = { ...access.image?.env, ...network?.env, ...spec.env };
    const session = new SandboxSession({ id: claim.id, box, env, note, countCall });
    const unregister = localSandboxes.add(claim, { ...commandCalls(session), ...fileCalls(session) });
    const ending = await waitForSessionEnd(session);
    session.isEnding = true;
    unregister();

    const next = await afterSession(box, ending);
    session.end(isBox(next) ? ENDED_BY_RECONNECT : next);
    const { bytesIn = 0, bytesOut = 0 } = (await network?.close()) ?? {};
    traffic.bytesIn += bytesIn;
    traffic.bytesOut += bytesOut;
    if (isBox(next) || next.sandboxSurvives) box.init.close();
    // The last calls get a moment to write their audit events, but a stalled download is not waited for.
    await withDeadline(SECOND, () => session.idle()).catch(() => {});
    return next;
  }

  async function startBox(): Promise<Box> {
    const box = await access.provision();
    try {
      await withDeadline(WRITE_FILES_TIMEOUT_MS, () => writeFiles(box.init, spec), {
        signal,
        name: 'Writing the files',
      });
      if (reattachable) await context.storeHandle(reattachable.handle);
      return box;
    } catch (error) {
      await access.teardown(box);
      throw error instanceof InitError ? new CofferdamError('invalid', error.message) : error;
    }
  }

  let box: Box | undefined;
  let next = await (reattachable && claim.resume ? reconnect(reattachable) : startBox());
  while (isBox(next)) {
    box = next;
    next = await serveSession(box);
  }
  if (box && !next.sandboxSurvives) await access.teardown(box);

  // The totals are unknown if an earlier worker carried some traffic, or if the box has its own network.
  const isTrafficKnown = !claim.resume && !box?.provides?.network;
  const usage = measuredUsage && {
    ...measuredUsage,
    wallMs: Math.round(performance.now() - startedAt),
    networkBytesIn: isTrafficKnown ? traffic.bytesIn : null,
    networkBytesOut: isTrafficKnown ? traffic.bytesOut : null,
  };
  const { enforcement, imageDigest } = box ?? {};
  // A sandbox has no work to complete, so it fails unless it was interrupted or is left for adoption.
  let verdict: BoxOutcome['verdict'] = 'fail';
  if (signal.aborted) verdict = 'cancel';
  else if (next.sandboxSurvives) verdict = 'detach';
  return {
    verdict,
    result: { ...bareResult(next.reason, next.error), usage: usage ?? null, enforcement, imageDigest },
  };
}

const EXPLANATIONS: Partial<Record<SessionEnd['reason'], string>> = {
  cancelled: 'It was removed.',
  lease_expired: 'Its lease ran out.',
};

/** Says why a sandbox ended, in words that fit a sandbox rather than a task. */
export const describeSandboxEnd = (reason: SessionEnd['reason'], error = '') => EXPLANATIONS[reason] ?? error;
