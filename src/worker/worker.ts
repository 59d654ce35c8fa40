import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import type { WorkerReport } from '../api/reports.ts';
import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { ClaimTerms, Ledger, WorkerEntry } from '../ledger/ledger.ts';
import { Leadership } from '../maintenance/leadership.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Events } from '../monitoring/events.ts';
import { Load } from '../monitoring/health/load.ts';
import { assess, type Scoring } from '../monitoring/health/score.ts';
import type { Logger } from '../primitives/logger.ts';
import { type Loop, repeat } from '../primitives/repeat.ts';
import { Wakeup } from '../primitives/wakeup.ts';
import type { TaskQueue } from '../queue/queue.ts';
import type { Vault } from '../secrets/vault.ts';
import { ControlFollower } from './controls.ts';
import { Dispatcher, QUEUE_POLL_MS } from './dispatcher.ts';
import type { Registry } from './registry.ts';
import { Runner } from './runner.ts';

interface WorkerOptions {
  /** With the role `api`, it only makes itself known, and runs its loops. */
  role: WorkerReport['role'];
  ledger: Ledger;
  queue: TaskQueue;
  vault: Vault;
  registry: Registry;
  breakers: Breakers;
  events: Events;
  log: Logger;
  claimLease: number;
  scoring: Scoring;
  /** For when it is the leader. */
  duties: LeaderLoop[];
  /** Whatever else should run for as long as it does. */
  loops: Loop[];
}

/**
 * idle -> starting -> running -> draining -> stopped, and never back. While `starting` it makes itself known
 * in the ledger. While `draining` it claims nothing and leads nothing, but keeps its running tasks' claims.
 */
export class Worker {
  readonly lease: ClaimTerms;
  readonly runner: Runner;
  readonly leadership: Leadership;
  readonly controls: ControlFollower;
  readonly load = new Load();
  state: WorkerReport['state'] = 'idle';
  readonly #options: WorkerOptions;
  readonly #dispatcher: Dispatcher;
  readonly #pulse = new Wakeup();
  readonly #draining = new AbortController();
  readonly #stopping = new AbortController();
  #working?: Promise<unknown>;
  #pulsing?: Promise<unknown>;
  #wasHealthy = true;
  #address?: string;

  constructor(options: WorkerOptions) {
    const { queue, registry, breakers, events, log } = options;
    const worker = `${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`;
    this.lease = { worker, duration: options.claimLease };
    this.#options = options;
    const runner = new Runner(options, this.lease);
    this.runner = runner;
    this.controls = new ControlFollower(options);
    this.leadership = new Leadership(this.lease, options);
    this.#dispatcher = new Dispatcher({
      queue,
      lease: this.lease,
      pools: registry.pools,
      budget: registry.offer.budget,
      run: (pool, claim, { permit }, askedAt) =>
        runner
          .run(pool, claim, { askedAt, permit })
          .catch((error) => log.error({ err: error, id: claim.id }, 'could not record a result'))
          .then(() => {
            if (runner.tally.hasLastFailed || !this.#wasHealthy) this.#announceHealth();
          }),
      onFull({ type: { name: type }, slots }) {
        log.warn({ type, slots }, 'a pool is full');
        events.emit({ event: 'queue.high_load', type, slots });
      },
    });
    setMaxListeners(0, this.#draining.signal);
    breakers.onChange = () => this.#wake();
    registry.onChange = (type) => {
      if (type) events.emit({ event: 'worker.registered', worker, type });
      this.#wake();
    };
  }

  start(): void {
    if (this.state !== 'idle') return;
    const { role, ledger, queue, duties, loops, log } = this.#options;
    const { signal } = this.#draining;
    const dispatcher = this.#dispatcher;
    this.state = 'starting';
    const pulse = {
      name: 'pulse',
      everyMs: this.lease.duration / 3,
      bell: this.#pulse,
      step: () => this.#checkIn(),
    };
    const dispatch = {
      name: 'dispatch',
      everyMs: QUEUE_POLL_MS,
      bell: dispatcher.wakeup,
      // A pool that an admin has closed must not take a task at a restart.
      step: () =>
        this.controls.hasSynced ? dispatcher.dispatch(signal) : this.controls.sync().then(() => 0),
    };
    const follow = {
      name: 'follow-controls',
      everyMs: QUEUE_POLL_MS,
      bell: new Wakeup(),
      step: () => this.controls.sync(),
    };
    ledger.watch(({ kind }) => (kind === 'unblocked' || kind === 'unknown') && follow.bell.wake());
    this.#pulsing = repeat(pulse, log, this.#stopping.signal);
    const work = () => [
      queue.deliver(dispatcher, signal),
      repeat(dispatch, log, signal),
      this.leadership.serve(duties, signal),
    ];
    this.#working = Promise.all([
      ...(role === 'api' ? [] : work()),
      ...[follow, ...loops].map((loop) => repeat(loop, log, signal)),
    ]);
  }

  /** Lets running tasks go on for `ms`, and then hands them back. Called again, it can shorten that. */
  async drain(ms: number): Promise<void> {
    if (this.state === 'starting' || this.state === 'running') this.#enter('draining', 'worker.draining');
    this.#draining.abort();
    const endsAt = performance.now() + ms;
    await this.#dispatcher.betweenRounds();
    await Promise.all([this.#working, this.runner.drain(Math.max(0, endsAt - performance.now()))]);
    this.#stopping.abort();
    await this.#pulsing;
    if (this.state === 'draining') {
      this.#enter('stopped', 'worker.stopped');
      await this.#options.ledger.workers.checkIn(this.lease.worker).catch(() => {}); // Or it is forgotten in time.
    }
    this.state = 'stopped';
  }

  /** Takes no more tasks of the type, and resolves when those that it has are done. */
  async unregister(type: string): Promise<void> {
    const pool = this.#options.registry.remove(type);
    await this.#dispatcher.betweenRounds();
    await this.runner.settled(pool);
  }

  /** Tells other replicas where to call it. */
  advertise(address: string): void {
    if (address !== this.#address) this.#pulse.wake();
    this.#address = address;
  }

  report(): WorkerEntry['report'] {
    const { role, registry, breakers } = this.#options;
    return {
      id: this.lease.worker,
      role,
      state: this.state,
      address: this.#address,
      health: this.#health(),
      queues: registry.offer.queues ?? null,
      capabilities: registry.offer.capabilities,
      pools: role === 'api' ? [] : [...registry.pools.values()].map((pool) => pool.report()),
      bulkheads: breakers.guards.map(({ bulkhead }) => bulkhead.stats()),
      openBreakers: breakers.own().flatMap(({ name, state }) => (state === 'closed' ? [] : name)),
      breakers: breakers.noteworthy().map((breaker) => breaker.stats()),
    };
  }

  async #checkIn(): Promise<void> {
    this.load.sample();
    this.#announceHealth();
    const state = this.state === 'starting' ? 'running' : this.state;
    await this.#options.ledger.workers.checkIn(this.lease.worker, { ...this.report(), state });
    if (this.state === 'starting') this.#enter('running', 'worker.started');
  }

  #health(): WorkerReport['health'] {
    return assess(
      { ...this.runner.tally.recent(), memory: this.load.memory, cpu: this.load.cpu },
      this.#options.scoring,
    );
  }

  #announceHealth(): void {
    const { isHealthy, score, problems } = this.#health();
    if (isHealthy === this.#wasHealthy) return;
    this.#wasHealthy = isHealthy;
    const { log, events } = this.#options;
    log[isHealthy ? 'info' : 'error'](
      { score, problems },
      `the worker is ${isHealthy ? 'healthy' : 'unhealthy'}`,
    );
    events.emit({
      event: isHealthy ? 'worker.healthy' : 'worker.unhealthy',
      worker: this.lease.worker,
      score,
      problems,
    });
  }

  #enter(state: WorkerReport['state'], event: 'worker.started' | 'worker.draining' | 'worker.stopped'): void {
    this.state = state;
    this.#options.events.emit({ event, worker: this.lease.worker });
    if (state === 'draining') this.#pulse.wake();
  }

  #wake(): void {
    this.#dispatcher.look();
    this.#pulse.wake();
  }
}
