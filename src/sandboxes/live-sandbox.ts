/**
 * One attempt at a sandbox: it starts the box, serves calls into it until something ends it, and tears it down.
 * A box that can be rejoined outlives both a cut connection and this worker, so it may have many sessions.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Spec } from '../api/spec.ts';
import { bareResult, type Usage } from '../api/task.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { SECOND } from '../primitives/units.ts';
import { withDeadline } from '../resilience/deadline.ts';
import { deferred } from '../resilience/wait.ts';
import { type Box, BoxGone } from '../runtimes/runtime.ts';
import { InitError } from '../runtimes/shared/init/multiplexer.ts';
import { writeFiles } from '../runtimes/shared/run-command.ts';
import { connectBox } from '../task-types/command/network.ts';
import type { BoxAccess, BoxOutcome } from '../task-types/command/processor.ts';
import { type Interruption, shutDown } from '../task-types/interruption.ts';
import type { AttemptContext } from '../task-types/processor.ts';
import { commandCalls } from './commands.ts';
import { fileCalls } from './files.ts';
import type { LocalSandboxes } from './local-sandboxes.ts';
import { SandboxSession, type SessionEnd } from './session.ts';

const TO_WRITE_FILES = 60 * SECOND;
const TO_STOP = 10 * SECOND;
/** A command can cut its own connection, and must not have us connect without pause. */
const BETWEEN_SESSIONS = 250;

const RECONNECTED: SessionEnd = {
  reason: 'lost',
  error: 'The connection to the sandbox was cut. The sandbox itself goes on.',
  goesOn: true,
};

type Lasting = NonNullable<BoxAccess['reattachable']>;

interface LiveSandboxOptions {
  holdings: LocalSandboxes;
  maxCalls: number;
  /** Once it aborts, a sandbox is let go as soon as it is idle. */
  draining: AbortSignal;
}

export async function runLiveSandbox(
  spec: Spec,
  site: BoxAccess,
  context: AttemptContext,
  { holdings, maxCalls, draining }: LiveSandboxOptions,
): Promise<BoxOutcome> {
  const { claim, signal, note } = context;
  const { reattachable: lasting } = site;
  const startedAt = performance.now();
  const traffic = { bytesIn: 0, bytesOut: 0 };
  let calls = 0;
  let measured: Omit<Usage, 'wallMs' | 'networkBytesIn' | 'networkBytesOut'> | undefined;

  function charge(): void {
    if (++calls <= maxCalls) return;
    const message = `This sandbox has had the ${maxCalls} commands and file calls that COFFERDAM_SANDBOXES_MAX_CALLS allows. Make another.`;
    throw new CofferdamError('forbidden', message);
  }

  const endingOf = ({ reason, message, mayBeAdopted }: Interruption): SessionEnd => ({
    reason,
    error: explain(reason, message),
    goesOn: lasting && mayBeAdopted,
  });

  /** The first of these ends a session. */
  async function firstEnding(session: SandboxSession): Promise<SessionEnd> {
    const { promise, resolve } = deferred<SessionEnd>();
    const listeners = new Map([
      [signal, () => resolve(endingOf(signal.reason))],
      [draining, () => void session.idle().then(() => resolve(endingOf(shutDown())))],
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

  /** We may have been frozen, and not know yet that another has the sandbox. The ledger does. */
  async function isOurs(): Promise<boolean> {
    if (lasting) await context.keep(lasting.handle).catch(() => {});
    return !(signal.aborted && endingOf(signal.reason).goesOn);
  }

  async function stop(box: Box, ending: SessionEnd): Promise<SessionEnd> {
    const giveUp = setTimeout(() => box.init.close(), TO_STOP);
    const { usage, breach } = await box.measure(await box.init.sweep().catch(() => undefined));
    clearTimeout(giveUp);
    measured = usage;
    return breach && !signal.aborted ? breach : ending;
  }

  async function reconnect({ rejoin }: Lasting): Promise<Box | SessionEnd> {
    try {
      // One that was cancelled while nobody held it still has a box to stop.
      const patience = signal.aborted ? AbortSignal.timeout(TO_STOP) : signal;
      return await rejoin(claim.adoption, patience);
    } catch (error) {
      if (signal.aborted) return endingOf(signal.reason);
      return { reason: error instanceof BoxGone ? error.reason : 'lost', error: (error as Error).message };
    }
  }

  /** Gives the box of the next session, or why there is none. */
  async function serve(box: Box): Promise<Box | SessionEnd> {
    const { egress } = spec;
    const network = egress && !box.has?.network ? connectBox(box, egress, site.proxy, context) : undefined;
    const env = { ...site.image?.env, ...network?.env, ...spec.env };
    const session = new SandboxSession({ id: claim.id, box, env, note, charge });
    const release = holdings.add(claim, { ...commandCalls(session), ...fileCalls(session) });
    const first = await firstEnding(session);
    session.isOver = true;
    release();

    let next: Box | SessionEnd = first;
    if (lasting && box.init.isCut && !signal.aborted)
      next = await sleep(BETWEEN_SESSIONS, lasting).then(reconnect);
    else if (!first.goesOn) next = (await isOurs()) ? await stop(box, first) : endingOf(signal.reason);
    session.end('init' in next ? RECONNECTED : next);
    const { bytesIn = 0, bytesOut = 0 } = (await network?.close()) ?? {};
    traffic.bytesIn += bytesIn;
    traffic.bytesOut += bytesOut;
    if ('init' in next || next.goesOn) box.init.close();
    // So that the last calls are audited. A download that has stalled is not waited for long.
    await withDeadline(SECOND, () => session.idle()).catch(() => {});
    return next;
  }

  async function start(): Promise<Box> {
    const box = await site.provision();
    try {
      await withDeadline(TO_WRITE_FILES, () => writeFiles(box.init, spec), {
        signal,
        name: 'Writing the files',
      });
      if (lasting) await context.keep(lasting.handle);
      return box;
    } catch (error) {
      await site.teardown(box);
      throw error instanceof InitError ? new CofferdamError('invalid', error.message) : error;
    }
  }

  let box: Box | undefined;
  let next = await (lasting && claim.resume ? reconnect(lasting) : start());
  while ('init' in next) {
    box = next;
    next = await serve(box);
  }
  if (box && !next.goesOn) await site.teardown(box);

  const isCounted = !claim.resume && !box?.has?.network;
  const usage = measured && {
    ...measured,
    wallMs: Math.round(performance.now() - startedAt),
    networkBytesIn: isCounted ? traffic.bytesIn : null,
    networkBytesOut: isCounted ? traffic.bytesOut : null,
  };
  const { enforcement, imageDigest } = box ?? {};
  return {
    verdict: signal.aborted ? 'cancel' : next.goesOn ? 'detach' : 'fail',
    result: { ...bareResult(next.reason, next.error), usage: usage ?? null, enforcement, imageDigest },
  };
}

const EXPLANATIONS: Partial<Record<SessionEnd['reason'], string>> = {
  cancelled: 'It was removed.',
  lease_expired: 'Its lease ran out.',
};

/** Why a sandbox ended, in its own terms rather than a task's. */
export const explain = (reason: SessionEnd['reason'], error = '') => EXPLANATIONS[reason] ?? error;
