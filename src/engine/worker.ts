import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Readable } from 'node:stream';
import type { Claim, Lease, Ledger } from '../ledger/ledger.ts';
import { runAttempt } from './attempt.ts';
import { Bell } from './bell.ts';
import { Claims } from './claims.ts';
import { reapLeases } from './duties/reap-leases.ts';
import { shutDown } from './interruption.ts';
import type { Logger } from './logger.ts';
import { runPool } from './pool.ts';
import type { Processor } from './processors/processor.ts';
import type { Vault } from './vault.ts';

export interface TaskType {
  processor: Processor;
  slots: number;
}

export interface WorkerOptions {
  ledger: Ledger;
  vault: Vault;
  types: Map<string, TaskType>;
  claimLease: number;
  log: Logger;
}

/** Runs tasks: those that its pools claim once it is started, and any claim that it is handed. */
export class Worker {
  readonly lease: Lease;
  readonly #options: WorkerOptions;
  readonly #claims: Claims;
  readonly #stopping = new AbortController();
  readonly #attempts = new Set<Promise<unknown>>();
  #loops?: Promise<unknown>;

  constructor(options: WorkerOptions) {
    const id = `${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`;
    this.lease = { worker: id, duration: options.claimLease };
    this.#options = options;
    this.#claims = new Claims(options.ledger, this.lease, options.log);
  }

  get isDraining(): boolean {
    return this.#stopping.signal.aborted;
  }

  start(): void {
    const { ledger, types, log } = this.#options;
    const run = (claim: Claim, askedAt: number) =>
      this.run(claim, askedAt).catch((error) =>
        log.error({ err: error, id: claim.id }, 'could not record a result'),
      );
    this.#loops ??= Promise.all([
      this.#reap(),
      ...[...types].map(([type, { slots }]) =>
        runPool({ type, size: slots, ledger, lease: this.lease, log, run }, this.#stopping.signal),
      ),
    ]);
  }

  async run(claim: Claim, askedAt: number, stdin?: Readable): Promise<void> {
    const { ledger, vault, types, log } = this.#options;
    const processor = types.get(claim.type)?.processor;
    if (!processor) throw new Error(`This worker has no type "${claim.type}".`);
    const held = this.#claims.hold(claim, askedAt);
    const attempt = runAttempt(claim, { ledger, vault, processor, held, stdin });
    this.#attempts.add(attempt);
    try {
      const { verdict, result } = await attempt;
      const { id, tenant, type } = claim;
      log.info({ id, tenant, type, attempt: claim.attempt, verdict, reason: result.reason }, 'attempt ended');
    } finally {
      this.#attempts.delete(attempt);
      this.#claims.release(held);
    }
  }

  /** Claims no more, lets running tasks go on for `ms`, and then hands them back. */
  async drain(ms: number): Promise<void> {
    this.#stopping.abort();
    await this.#loops;
    const timer = setTimeout(() => this.#claims.interruptAll(shutDown()), ms);
    await Promise.allSettled(this.#attempts);
    clearTimeout(timer);
    this.#claims.close();
  }

  async #reap(): Promise<void> {
    const { ledger, log } = this.#options;
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      await reapLeases(ledger, this.lease.worker, log).catch((error) =>
        log.error({ err: error }, 'could not reap'),
      );
      await new Bell().sleep(Math.min(1000, this.lease.duration / 3), signal);
    }
  }
}
