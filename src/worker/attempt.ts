import type { Readable } from 'node:stream';
import { bareResult } from '../api/task.ts';
import { Closed, Outage } from '../ledger/database.ts';
import type { AttemptReport, Claim, Ledger } from '../ledger/ledger.ts';
import { CofferdamError, messageOf } from '../primitives/errors.ts';
import type { Permit } from '../resilience/breaker.ts';
import { retry } from '../resilience/retry.ts';
import type { Vault } from '../secrets/vault.ts';
import { claimLost, type Interruption, notRecorded } from '../task-types/interruption.ts';
import type { ProcessorOutcome } from '../task-types/processor.ts';
import type { ActiveClaim } from './claim-keeper.ts';
import type { Pool } from './pool.ts';
import { Recorder } from './recorder.ts';

const FINISH_TRIES = 6;

interface AttemptOptions {
  ledger: Ledger;
  vault: Vault;
  pool: Pool;
  permit: Permit;
  held: ActiveClaim;
  stdin?: Readable;
}

/** Runs a claimed task and records how it went. Rejects only if that could not be recorded. */
export async function runAttempt(claim: Claim, options: AttemptOptions): Promise<ProcessorOutcome> {
  const { ledger, vault, pool, held, permit, stdin } = options;
  const { signal } = held.controller;
  let refusal: Interruption | undefined;
  let isAdoptable = claim.resume !== undefined;
  const record = (report: AttemptReport) => insist(held, 1, () => ledger.claims.record(claim, report));
  const recorder = new Recorder(claim, record, (error) => {
    refusal = error && !(error instanceof Outage) ? notRecorded(messageOf(error)) : claimLost();
    held.controller.abort(refusal);
  });

  let outcome: ProcessorOutcome;
  try {
    if (!isAdoptable) signal.throwIfAborted();
    const spec = vault.unpack(claim.body, claim.tenant);
    spec.payload = claim.payload;
    pool.checkFits(pool.type.processor.reserves?.(spec) ?? spec.resources ?? {});
    outcome = await pool.type.processor.run(spec, {
      claim,
      permit,
      signal,
      abort: (reason) => held.controller.abort(reason),
      stdin,
      output: (stream, bytes) => recorder.output(stream, bytes),
      note: (note) => recorder.note(note),
      progress: (value) => recorder.progress(value),
      flush: () => recorder.flush(),
      async keep(handle) {
        await recorder.keep(handle);
        isAdoptable = true;
      },
    });
  } catch (error) {
    const isOwnFault = error instanceof CofferdamError && ['invalid', 'forbidden'].includes(error.code);
    const verdict = signal.aborted ? 'cancel' : isOwnFault ? 'fail' : 'retry';
    outcome = { verdict, result: bareResult('error', messageOf(error)), isFault: verdict === 'retry' };
  }

  const report = await recorder.close();
  // Even a command that succeeded does not count as completed with part of its output missing.
  const interruption =
    refusal ?? (outcome.verdict === 'cancel' ? (signal.reason as Interruption) : undefined);
  if (interruption) outcome = interrupted(outcome, interruption);
  if (isAdoptable && interruption?.mayBeAdopted) outcome = { ...outcome, verdict: 'detach' };
  await insist(held, FINISH_TRIES, () => ledger.claims.finish(claim, { report, ...outcome }));
  return outcome;
}

function interrupted(
  outcome: ProcessorOutcome,
  { verdict, reason, message }: Interruption,
): ProcessorOutcome {
  const error = reason === 'cancelled' ? undefined : message;
  return { ...outcome, verdict, result: { ...outcome.result, reason, error } };
}

/**
 * Trying again is safe, as each write is conditional, and much cheaper than running the task again. An outage
 * is waited out for as long as the claim holds.
 */
function insist<T>(held: ActiveClaim, tries: number, write: () => Promise<T>): Promise<T> {
  const shouldRetry = (error: unknown, tried: number) =>
    !(error instanceof Closed) &&
    (tried < tries || (error instanceof Outage && performance.now() < held.validUntil));
  return retry(write, { shouldRetry, retries: 1_000_000, baseMs: 100, maxMs: 1000 });
}
