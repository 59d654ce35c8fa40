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
import { assessHealth, type Scoring } from '../monitoring/health/score.ts';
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
  /** With the role `api`, the worker claims no tasks. It only reports itself and runs its loops. */
  role: WorkerReport['role'];
  ledger: Ledger;
  queue: TaskQueue;
  vault: Vault;
  registry: Registry;
  breakers: Breakers;
  events: Events;
  log: Logger;
  /** How many milliseconds a claim lasts unless it is renewed. */
  claimLease: number;
  scoring: Scoring;
  /** These run only while this worker is the leader. */
  leaderLoops: LeaderLoop[];
  /** These run for as long as the worker does. */
  loops: Loop[];
}

/**
 * The part of a process that runs tasks. It goes through the states idle, starting, running, draining and stopped,
 * and never back. While it is starting, it reports itself to the ledger. While it is draining, it claims no tasks
 * and does not lead, but keeps the claims of its running tasks.
 */
export class Worker {
  readonly claimTerms: ClaimTerms;
  readonly runner: Runner;
  readonly leadership: Leadership;
  readonly controls: ControlFollower;
  readonly load = new Load();
  state: WorkerReport['state'] = 'idle';
  readonly #options: WorkerOptions;
  readonly #dispatcher: Dispatcher;
  readonly #checkInWakeup = new Wakeup();
  readonly #draining = new AbortController();
  readonly #stopping = new AbortController();
  #working?: Promise<unknown>;
  #checkingIn?: Promise<unknown>;
  #wasHealthy = true;
  #address?: string;

  constructor(options: WorkerOptions) {
    const { queue, registry, breakers, events, log } = options;
    const worker = `${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`;
    this.claimTerms = { worker, duration: options.claimLease };
    this.#options = options;
    const runner = new Runner(options, this.claimTerms);
    this.runner = runner;
    this.controls = new ControlFollower(options);
    this.leadership = new Leadership(this.claimTerms, options);
    this.#dispatcher = new Dispatcher({
      queue,
      claimTerms: this.claimTerms,
      pools: registry.pools,
      budget: registry.capacity.budget,
      run: (pool, claim, { permit }, askedAt) =>
        runner
          .run(pool, claim, { askedAt, permit })
          .catch((error) => log.error({ err: error, id: claim.id }, 'could not record a result'))
          .then(() => {
            if (runner.stats.hasLastFailed || !this.#wasHealthy) this.#announceHealth();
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
    const { role, ledger, queue, leaderLoops, loops, log } = this.#options;
    const { signal } = this.#draining;
    const dispatcher = this.#dispatcher;
    this.state = 'starting';
    const checkIn: Loop = {
      name: 'pulse',
      everyMs: this.claimTerms.duration / 3,
      wakeup: this.#checkInWakeup,
      step: () => this.#checkIn(),
    };
    const dispatch: Loop = {
      name: 'dispatch',
      everyMs: QUEUE_POLL_MS,
      wakeup: dispatcher.wakeup,
      // Read the admins' pool sizes before the first dispatch, so that a pool that was resized to 0 takes no task
      // after a restart.
      step: () =>
        this.controls.hasSynced ? dispatcher.dispatch(signal) : this.controls.sync().then(() => 0),
    };
    const follow = {
      name: 'follow-controls',
      everyMs: QUEUE_POLL_MS,
      wakeup: new Wakeup(),
      step: () => this.controls.sync(),
    };
    ledger.watch(({ kind }) => {
      if (kind === 'unblocked' || kind === 'unknown') follow.wakeup.wake();
    });
    this.#checkingIn = repeat(checkIn, log, this.#stopping.signal);
    const work = () => [
      queue.deliver(dispatcher, signal),
      repeat(dispatch, log, signal),
      this.leadership.run(leaderLoops, signal),
    ];
    this.#working = Promise.all([
      ...(role === 'api' ? [] : work()),
      ...[follow, ...loops].map((loop) => repeat(loop, log, signal)),
    ]);
  }

  /**
   * Lets running tasks go on for `ms`, and then puts them back into the queue. A second call can shorten the wait.
   */
  async drain(ms: number): Promise<void> {
    if (this.state === 'starting' || this.state === 'running') this.#enter('draining', 'worker.draining');
    this.#draining.abort();
    const endsAt = performance.now() + ms;
    await this.#dispatcher.betweenClaims();
    await Promise.all([this.#working, this.runner.drain(Math.max(0, endsAt - performance.now()))]);
    this.#stopping.abort();
    await this.#checkingIn;
    if (this.state === 'draining') {
      this.#enter('stopped', 'worker.stopped');
      // A check-in with no report removes this worker from the list of workers. If that fails, the leader removes
      // it later.
      await this.#options.ledger.workers.checkIn(this.claimTerms.worker).catch(() => {});
    }
    this.state = 'stopped';
  }

  /** Takes no more tasks of the type, and resolves when its running tasks have ended. */
  async unregister(type: string): Promise<void> {
    const pool = this.#options.registry.remove(type);
    await this.#dispatcher.betweenClaims();
    await this.runner.settled(pool);
  }

  /** Tells other replicas at which address they can call this worker. */
  advertise(address: string): void {
    if (address !== this.#address) this.#checkInWakeup.wake();
    this.#address = address;
  }

  report(): WorkerEntry['report'] {
    const { role, registry, breakers } = this.#options;
    return {
      id: this.claimTerms.worker,
      role,
      state: this.state,
      address: this.#address,
      health: this.#health(),
      queues: registry.capacity.queues ?? null,
      capabilities: registry.capacity.capabilities,
      pools: role === 'api' ? [] : [...registry.pools.values()].map((pool) => pool.report()),
      bulkheads: breakers.guards.map(({ bulkhead }) => bulkhead.stats()),
      openBreakers: breakers
        .operatorBreakers()
        .flatMap(({ name, state }) => (state === 'closed' ? [] : name)),
      breakers: breakers.breakersToReport().map((breaker) => breaker.stats()),
    };
  }

  async #checkIn(): Promise<void> {
    this.load.sample();
    this.#announceHealth();
    const state = this.state === 'starting' ? 'running' : this.state;
    await this.#options.ledger.workers.checkIn(this.claimTerms.worker, { ...this.report(), state });
    if (this.state === 'starting') this.#enter('running', 'worker.started');
  }

  #health(): WorkerReport['health'] {
    return assessHealth(
      { ...this.runner.stats.recent(), memory: this.load.memory, cpu: this.load.cpu },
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
      worker: this.claimTerms.worker,
      score,
      problems,
    });
  }

  #enter(state: WorkerReport['state'], event: 'worker.started' | 'worker.draining' | 'worker.stopped'): void {
    this.state = state;
    this.#options.events.emit({ event, worker: this.claimTerms.worker });
    if (state === 'draining') this.#checkInWakeup.wake();
  }

  #wake(): void {
    this.#dispatcher.claimTasks();
    this.#checkInWakeup.wake();
  }
}
