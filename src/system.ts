import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Config } from './config.ts';
import { ledgerPath, makeDataDir, readOrCreate, secretPath } from './data-dir.ts';
import { Admission } from './engine/api/admission.ts';
import { Follower } from './engine/api/follow.ts';
import { apiFor } from './engine/api/index.ts';
import { Breakers } from './engine/breakers.ts';
import { fireSchedules } from './engine/duties/fire-schedules.ts';
import { pruneHistory } from './engine/duties/prune-history.ts';
import { reapLeases } from './engine/duties/reap-leases.ts';
import { Events } from './engine/events.ts';
import { ledgerCheck, runtimeCheck, serviceCheck } from './engine/health/checks.ts';
import { Dependencies, type Dependency } from './engine/health/dependencies.ts';
import { type Logger, SILENT } from './engine/logger.ts';
import { watchQueues } from './engine/queue-events.ts';
import { reapOrphans } from './engine/reap-orphans.ts';
import type { Loop } from './engine/repeat.ts';
import { emitTaskEvents } from './engine/task-events.ts';
import { Vault } from './engine/vault.ts';
import { Worker } from './engine/worker.ts';
import type { Ledger } from './ledger/ledger.ts';
import { sqlLedger } from './ledger/sql/index.ts';
import { openSqlite } from './ledger/sqlite/index.ts';
import { localMachine } from './machine.ts';
import { backoff } from './resilience/retry.ts';
import { taskTypes } from './task-types.ts';
import { CofferdamError } from './tasks/errors.ts';
import type { Principal } from './tasks/keys.ts';
import { isAtLeast } from './tasks/spec.ts';
import { MINUTE, SECOND } from './tasks/units.ts';

export type System = Awaited<ReturnType<typeof assemble>>;

/** The one place that picks the implementations and wires them together. Nothing runs until `worker.start`. */
export async function assemble(config: Config, log: Logger = SILENT) {
  const events = new Events();
  const breakers = breakersFor(config, events, log);
  const { ledger, vault, installation } = await openStorage(config);
  const machine = await wireMachine(config, breakers, { ledger, vault, installation });
  const { registry, register, use } = taskTypes(config, { machine, vault, breakers, log });
  emitTaskEvents(ledger, events);

  const health = new Dependencies(log);
  const forUntrusted = machine.runtimes.find(({ isolation }) => isAtLeast(isolation, config.minIsolation));
  const checking = (name: string, dependencies: () => Dependency[]): Loop => ({
    name,
    everyMs: config.health.interval,
    step: (signal) => Promise.all(dependencies().map((dependency) => health.check(dependency, signal))),
  });
  const runtimeChecks = machine.runtimes.map((runtime) =>
    runtimeCheck(runtime, machine.guardOf(runtime), runtime === forUntrusted && config.untrustedPoolSize > 0),
  );
  const tidy = () => reapOrphans(machine.runtimes, ledger, log);
  const loops: Loop[] = [
    checking('check-ledger', () => [ledgerCheck(ledger, events)]),
    checking('check-runtimes', () => runtimeChecks),
    checking('check-services', () =>
      breakers
        .own()
        .filter(({ name }) => name.startsWith('service:'))
        .map(serviceCheck),
    ),
    { name: 'watch-queues', everyMs: SECOND, step: watchQueues(ledger, events, config.health.backlog) },
    { name: 'reap-orphans', everyMs: Math.min(MINUTE, 4 * config.claimLease), step: tidy },
  ];
  const duties = [reapLeases, fireSchedules, pruneHistory(config.retention)];

  const tools = { ledger, vault, registry, breakers, events, log, thresholds: config.health };
  const worker = new Worker({ ...tools, claimLease: config.claimLease, duties, loops });
  const admission = new Admission({ ...tools, maxQueued: config.maxQueued });
  const follower = new Follower(ledger);
  const parts = { ...tools, worker, admission, follower };

  /** Ends all work and all waits, and leaves the ledger open for the last answers. */
  async function drain(ms = config.drainTimeout): Promise<void> {
    await worker.drain(ms);
    follower.close();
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
    api: (by: Principal) => apiFor(by, parts),
    close: () => drain().then(() => ledger.close()),
  };
}

async function wireMachine(config: Config, breakers: Breakers, { ledger }: Storage) {
  try {
    return localMachine(config, breakers);
  } catch (error) {
    await ledger.close();
    throw error;
  }
}

export function breakersFor({ breaker }: Config, events = new Events(), log = SILENT): Breakers {
  const { timeout: openMs, window: windowMs, ...tripping } = breaker;
  return new Breakers({ ...tripping, openMs, windowMs }, events, log);
}

export interface Storage {
  ledger: Ledger;
  vault: Vault;
  /** Tells this ledger's pods and Redis keys from those of any other. */
  installation: string;
}

export async function openStorage(config: Config): Promise<Storage> {
  const { dataDir, secret, retryDelay: baseMs, maxRetryDelay: maxMs } = config;
  makeDataDir(dataDir);
  const retryDelay = (used: number) => backoff(used + 1, { baseMs, maxMs, jitter: false });
  const ledger = sqlLedger(await openSqlite(ledgerPath(dataDir)), retryDelay);
  try {
    const vault = new Vault(
      secret ?? readOrCreate(secretPath(dataDir), () => randomBytes(32).toString('hex')),
    );
    const [fingerprint, installation] = await Promise.all([
      ledger.remember('secret', vault.fingerprint),
      ledger.remember('id', randomBytes(6).toString('hex')),
    ]);
    if (fingerprint === vault.fingerprint) return { ledger, vault, installation };
    throw new CofferdamError(
      'invalid',
      `${secret ? 'COFFERDAM_SECRET' : secretPath(dataDir)} is not the secret that this ledger was made with. ` +
        'Set COFFERDAM_SECRET to that one, or restore its file.',
    );
  } catch (error) {
    await ledger.close();
    throw error;
  }
}
