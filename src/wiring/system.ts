import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { fireSchedules } from '../maintenance/fire-schedules.ts';
import { pruneHistory } from '../maintenance/prune-history.ts';
import { reapClaims } from '../maintenance/reap-claims.ts';
import { Breakers } from '../monitoring/breakers.ts';
import { Events } from '../monitoring/events.ts';
import { Dependencies, type Dependency } from '../monitoring/health/dependencies.ts';
import { watchQueues } from '../monitoring/queue-events.ts';
import { emitTaskEvents } from '../monitoring/task-events.ts';
import { type Logger, SILENT } from '../primitives/logger.ts';
import type { Loop } from '../primitives/repeat.ts';
import { MINUTE, SECOND } from '../primitives/units.ts';
import type { SandboxParts } from '../sandboxes/index.ts';
import { WebhookKeys } from '../secrets/webhook-keys.ts';
import { Admission } from '../service/admission.ts';
import { apiFor } from '../service/index.ts';
import { TaskWatcher } from '../service/task-watcher.ts';
import type { Config } from '../settings/config.ts';
import { reapOrphans } from '../worker/reap-orphans.ts';
import { Worker } from '../worker/worker.ts';
import { wireAudit } from './audit.ts';
import { wireDelivery } from './delivery.ts';
import { ledgerCheck, machineChecks, serviceCheck } from './health-checks.ts';
import { openMachine } from './machine.ts';
import { wireSandboxes } from './sandboxes.ts';
import { openStorage, type StartupRetry, type Storage } from './storage.ts';
import { taskTypes } from './task-types.ts';

/** How long the ledger gets to record the last results, once the time for running tasks to finish is up. */
const FINAL_WRITES_TIMEOUT_MS = 4 * SECOND;

export type System = Awaited<ReturnType<typeof assemble>>;

/** Picks the implementations and wires them together. Nothing runs until `worker.start` is called. */
export async function assemble(config: Config, log: Logger = SILENT, startupRetry?: StartupRetry) {
  const events = new Events();
  const breakers = breakersFor(config, events, log);
  const storage = await openStorage(config, breakers, startupRetry);
  return wire(config, storage, { events, breakers, log }).catch(async (error) => {
    await storage.ledger.close();
    throw error;
  });
}

async function wire(
  config: Config,
  storage: Storage,
  { events, breakers, log }: { events: Events; breakers: Breakers; log: Logger },
) {
  const { ledger, vault } = storage;
  const { role, claimLease } = config;
  const machine = await openMachine(config, breakers, storage);
  const sandboxes = wireSandboxes(config, (): SandboxParts => parts);
  const webhookKeys = new WebhookKeys(ledger, vault);
  const { registry, register, use } = taskTypes(config, { machine, webhookKeys, breakers, log }, sandboxes);
  const common = { ledger, vault, registry, breakers, events, log, scoring: config };
  const admission = new Admission({ ...common, maxQueued: config.maxQueued });
  const delivery = await wireDelivery(config, { ...storage, breakers, admission });
  const audit = await wireAudit(config, ledger, breakers);
  emitTaskEvents(ledger, events);

  const health = new Dependencies(log);
  const healthLoop = (name: string, dependencies: () => Dependency[]): Loop => ({
    name,
    everyMs: config.health.interval,
    step: (signal) => Promise.all(dependencies().map((dependency) => health.check(dependency, signal))),
  });
  const runtimeChecks = machineChecks(machine, config);
  /** Removes the boxes whose attempts are no longer running. */
  const tidy = () => reapOrphans(machine.runtimes, ledger, log);
  const loops: Loop[] = [
    healthLoop('check-ledger', () => [ledgerCheck(ledger, events)]),
    healthLoop('check-sinks', () => audit.dependencies),
    healthLoop('check-delivery', () => delivery.dependencies),
    healthLoop('check-runtimes', () => (role === 'api' ? [] : runtimeChecks)),
    healthLoop('check-services', () =>
      breakers
        .operatorBreakers()
        .filter(({ name }) => name.startsWith('service:'))
        .map(serviceCheck),
    ),
    { name: 'watch-queues', everyMs: SECOND, step: watchQueues(ledger, events, config.health.backlog) },
    { name: 'reap-orphans', everyMs: Math.min(MINUTE, 4 * claimLease), step: tidy },
  ];
  const leaderLoops = [
    reapClaims,
    fireSchedules(admission),
    pruneHistory(config.retention),
    ...delivery.leaderLoops,
    ...audit.leaderLoops,
  ];

  const worker = new Worker({
    ...common,
    role,
    queue: delivery.queue,
    claimLease,
    leaderLoops,
    loops,
  });
  const taskWatcher = new TaskWatcher(ledger);
  const parts = {
    ...common,
    worker,
    admission,
    taskWatcher,
    webhookKeys,
    shippers: audit.shippers,
    publicKey: storage.publicKey,
  };

  async function disconnect(): Promise<void> {
    delivery.close();
    await Promise.all([audit.close(), ledger.close()]);
  }

  /**
   * Ends all work and all waits. The ledger stays open so that the last requests can be answered, unless the drain
   * overruns its time: then the ledger is closed, because it may be what the work is stuck on.
   */
  async function drain(ms = config.drainTimeout): Promise<void> {
    const forceDisconnect = setTimeout(disconnect, ms + FINAL_WRITES_TIMEOUT_MS);
    await sandboxes.drain(worker.drain(ms));
    // Seal the last audit events. If that fails, the next leader seals them.
    await ledger.audit.seal().catch(() => {});
    clearTimeout(forceDisconnect);
    await machine.close();
    taskWatcher.close();
    events.close();
    await nextTurn();
  }

  return {
    ...parts,
    machine,
    health,
    register,
    use,
    tidy,
    drain,
    sandboxes,
    api(principal: Principal): Api {
      const service = apiFor(principal, parts);
      return Object.assign(service, { sandboxes: sandboxes.apiFor(principal, service) });
    },
    close: () => drain().then(disconnect),
  };
}

export function breakersFor({ breaker }: Config, events = new Events(), log = SILENT): Breakers {
  const { timeout: openMs, window: windowMs, ...thresholds } = breaker;
  return new Breakers({ ...thresholds, openMs, windowMs }, events, log);
}
