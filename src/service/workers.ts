import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { resizeSchema } from '../api/queries.ts';
import type { PoolReport } from '../api/reports.ts';
import type { WorkerEntry } from '../ledger/ledger.ts';
import { penalizeLateHeartbeat } from '../monitoring/health/score.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { singlePage } from './single-page.ts';

export function workersApi(by: Principal, parts: ServiceParts): Api['workers'] {
  const { ledger, worker, scoring } = parts;
  return {
    async list() {
      const workers = (await currentWorkers(parts)).map(({ report, silentMs, ...entry }) => {
        // Leave out the circuit breakers, which `breakers.list` reports.
        const { breakers: _breakers, ...fields } = report;
        return { ...fields, ...entry, health: penalizeLateHeartbeat(report.health, silentMs, scoring) };
      });
      return singlePage(workers);
    },
    async resize(type, size) {
      const { slots } = validate(resizeSchema, size);
      const before = await findPool(parts, type);
      await ledger.workers.resizePool(by, type, slots);
      // Apply the new size in this process now. Other processes read it from the ledger.
      await worker.controls.sync();
      // If the pool is another worker's, its report still has the old size, so the new size is filled in here.
      return { ...(await findPool(parts, type)), slots: slots ?? before.configuredSlots ?? before.slots };
    },
  };
}

/** Lists the workers as they last reported. The worker of this process comes first, with an up-to-date report. */
export async function currentWorkers({ ledger, worker }: ServiceParts): Promise<WorkerEntry[]> {
  const entries = await ledger.workers.list();
  if (worker.state === 'idle' || worker.state === 'stopped') return entries;
  const report = worker.report();
  const isLeader = entries.some((entry) => entry.report.id === report.id && entry.isLeader);
  const ownEntry = { report, isLeader, heartbeatAt: new Date().toISOString(), silentMs: 0 };
  return [ownEntry, ...entries.filter((entry) => entry.report.id !== report.id)];
}

/** Returns the last report of every other process that is still alive. */
export async function otherWorkerReports({ ledger, worker }: ServiceParts): Promise<WorkerEntry['report'][]> {
  return (await ledger.workers.list())
    .filter(
      ({ report, silentMs }) =>
        report.id !== worker.claimTerms.worker && silentMs < worker.claimTerms.duration,
    )
    .map(({ report }) => report);
}

/**
 * Finds a pool (one worker's slots for a task type). It prefers a pool that runs tasks, first in this process and
 * then in another, and falls back to one that this process has only registered.
 */
async function findPool(parts: ServiceParts, type: string): Promise<PoolReport> {
  const registeredPool = parts.registry.pools.get(type)?.report();
  const otherPools = (await otherWorkerReports(parts)).flatMap(({ pools }) => pools);
  const activePools = [...parts.worker.report().pools, ...otherPools];
  const pool = activePools.find((pool) => pool.type === type) ?? registeredPool;
  if (!pool) throw new CofferdamError('not_found', `No worker has the type ${quote(type)}.`);
  return pool;
}
