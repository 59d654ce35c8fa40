import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Claim, Ledger, Outcome } from '../ledger/ledger.ts';
import type { Permit } from '../resilience/breaker.ts';
import { CofferdamError, messageOf } from '../tasks/errors.ts';
import { bareResult } from '../tasks/task.ts';
import type { Held } from './claims.ts';
import { claimLost, type Interruption, notRecorded } from './interruption.ts';
import type { Pool } from './pool.ts';
import type { Processed } from './processors/processor.ts';
import { Recorder } from './recorder.ts';
import type { Vault } from './vault.ts';

const FINISH_TRIES = 6;

export interface AttemptOptions {
  ledger: Ledger;
  vault: Vault;
  pool: Pool;
  permit: Permit;
  held: Held;
  stdin?: Readable;
}

/** Runs a claimed task and records how it went. Rejects only if that could not be recorded. */
export async function runAttempt(claim: Claim, options: AttemptOptions): Promise<Processed> {
  const { ledger, vault, pool, held, permit, stdin } = options;
  const { signal } = held.controller;
  let refusal: Interruption | undefined;
  const recorder = new Recorder(ledger, claim, (error) => {
    refusal = error ? notRecorded(messageOf(error)) : claimLost();
    held.controller.abort(refusal);
  });

  let outcome: Processed;
  try {
    const spec = { ...vault.unpack(claim.body, claim.tenant), payload: claim.payload };
    pool.checkFits(spec.resources ?? {});
    outcome = await pool.type.processor.run(spec, {
      claim,
      permit,
      signal,
      stdin,
      output: (stream, bytes) => recorder.output(stream, bytes),
      note: (note) => recorder.note(note),
      progress: (value) => recorder.progress(value),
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
  await finish(ledger, claim, held, { ...outcome, report });
  return outcome;
}

function interrupted(outcome: Processed, { verdict, reason, message }: Interruption): Processed {
  const error = reason === 'cancelled' ? undefined : message;
  return { ...outcome, verdict, result: { ...outcome.result, reason, error } };
}

/** Trying again is safe, as the write is conditional, and much cheaper than running the task again. */
async function finish(ledger: Ledger, claim: Claim, held: Held, outcome: Outcome): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await ledger.finish(claim, outcome);
      return;
    } catch (error) {
      if (tries === FINISH_TRIES || performance.now() > held.validUntil) throw error;
      await sleep(50 * 2 ** tries);
    }
  }
}
