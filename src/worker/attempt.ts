import type { Readable } from 'node:stream';
import { bareResult } from '../api/task.ts';
import { LedgerClosed, Outage } from '../ledger/database.ts';
import type { AttemptReport, Claim, Ledger } from '../ledger/ledger.ts';
import { CofferdamError, messageOf } from '../primitives/errors.ts';
import type { Permit } from '../resilience/breaker.ts';
import { retry } from '../resilience/retry.ts';
import { retryUntil } from '../resilience/retry-until.ts';
import type { Vault } from '../secrets/vault.ts';
import { claimLost, type Interruption, notRecorded } from '../task-types/interruption.ts';
import type { ProcessorOutcome } from '../task-types/processor.ts';
import type { ActiveClaim } from './claim-keeper.ts';
import type { Pool } from './pool.ts';
import { Recorder } from './recorder.ts';

const WRITE_BACKOFF = { baseMs: 100, maxMs: 1000 };
/**
 * Saving the result is retried this many times after any error, such as a full disk, and not only after an outage.
 */
const FINISH_RETRIES = 5;

interface AttemptOptions {
  ledger: Ledger;
  vault: Vault;
  pool: Pool;
  /** The circuit breaker's permission to run this attempt. */
  permit: Permit;
  active: ActiveClaim;
  stdin?: Readable;
}

/** Runs a claimed task and records how it went. It rejects only if that could not be recorded. */
export async function runAttempt(claim: Claim, options: AttemptOptions): Promise<ProcessorOutcome> {
  const { ledger, vault, pool, active, permit, stdin } = options;
  const { controller } = active;
  let recordingFailure: Interruption | undefined;
  // A handle tells how to reach the box. Once the ledger has it, another worker can adopt the attempt: take it
  // over while the box keeps running.
  let hasStoredHandle = claim.resume !== undefined;
  const record = (report: AttemptReport) =>
    writeWhileClaimed(active, () => ledger.claims.record(claim, report));
  const recorder = new Recorder(claim, record, (error) => {
    recordingFailure = error && !(error instanceof Outage) ? notRecorded(messageOf(error)) : claimLost();
    controller.abort(recordingFailure);
  });

  let outcome: ProcessorOutcome;
  try {
    if (!hasStoredHandle) controller.throwIfAborted();
    const spec = vault.unpack(claim.body, claim.tenant);
    spec.payload = claim.payload;
    pool.checkFits(pool.type.processor.reserves?.(spec) ?? spec.resources ?? {});
    outcome = await pool.type.processor.run(spec, {
      claim,
      permit,
      controller,
      stdin,
      output: (stream, bytes) => recorder.output(stream, bytes),
      note: (note) => recorder.note(note),
      progress: (value) => recorder.progress(value),
      flush: () => recorder.flush(),
      async storeHandle(handle) {
        await recorder.storeHandle(handle);
        hasStoredHandle = true;
      },
    });
  } catch (error) {
    // An invalid or forbidden task fails for good. Any other error is retried, and `isFault` counts it against
    // this worker's health.
    const isTaskError = error instanceof CofferdamError && ['invalid', 'forbidden'].includes(error.code);
    const verdict = controller.reason ? 'cancel' : isTaskError ? 'fail' : 'retry';
    outcome = { verdict, result: bareResult('error', messageOf(error)), isFault: verdict === 'retry' };
  }

  const report = await recorder.close();
  // A failure to record overrides the outcome, because even a command that succeeded must not count as completed
  // with part of its output missing.
  const interruption =
    recordingFailure ?? (outcome.verdict === 'cancel' ? (controller.reason as Interruption) : undefined);
  if (interruption) outcome = applyInterruption(outcome, interruption);
  if (hasStoredHandle && interruption?.mayBeAdopted) outcome = { ...outcome, verdict: 'detach' };
  const finish = () => ledger.claims.finish(claim, { report, ...outcome });
  // The first try is made directly, because it nearly always works and setting up retries would slow every task.
  await finish().catch(() => retryFinish(active, finish));
  return outcome;
}

function retryFinish(active: ActiveClaim, finish: () => Promise<boolean>): Promise<boolean> {
  return retry(() => writeWhileClaimed(active, finish), {
    ...WRITE_BACKOFF,
    retries: FINISH_RETRIES,
    shouldRetry: (error) => !(error instanceof LedgerClosed),
  });
}

function applyInterruption(
  outcome: ProcessorOutcome,
  { verdict, reason, message }: Interruption,
): ProcessorOutcome {
  const error = reason === 'cancelled' ? undefined : message;
  return { ...outcome, verdict, result: { ...outcome.result, reason, error } };
}

/**
 * Repeats a write while the ledger is down, for as long as the claim holds. That is safe, because the ledger ignores
 * a write that it already has, and it is much cheaper than running the task again.
 */
function writeWhileClaimed<T>(active: ActiveClaim, write: () => Promise<T>): Promise<T> {
  return retryUntil(write, {
    ...WRITE_BACKOFF,
    deadline: () => active.validUntil,
    shouldRetry: (error) => error instanceof Outage,
  });
}
