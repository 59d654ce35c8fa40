import * as z from 'zod';
import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import type { Page } from '../api/page.ts';
import { resizeSchema } from '../api/queries.ts';
import type { BreakerReport, PoolReport } from '../api/reports.ts';
import { name } from '../api/spec.ts';
import type { Ledger, WorkerEntry } from '../ledger/ledger.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import { afterSilence, type Scoring } from '../monitoring/health/score.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { Registry } from '../worker/registry.ts';
import type { Worker } from '../worker/worker.ts';

export interface WorkerParts {
  ledger: Ledger;
  worker: Worker;
  registry: Registry;
  breakers: Breakers;
  scoring: Scoring;
}

const queueName = z.object({ queue: name });
const whole = <Item>(items: Item[]): Page<Item> => ({ items, nextCursor: null });

/** The workers as they last reported, and our own as it is now. */
export async function currentWorkers({ ledger, worker }: WorkerParts): Promise<WorkerEntry[]> {
  const entries = await ledger.workers.list();
  if (worker.state === 'idle' || worker.state === 'stopped') return entries;
  const report = worker.report();
  const isLeader = entries.some((entry) => entry.report.id === report.id && entry.isLeader);
  const own = { report, isLeader, heartbeatAt: new Date().toISOString(), silentMs: 0 };
  return [own, ...entries.filter((entry) => entry.report.id !== report.id)];
}

const SEVERITY = { closed: 0, 'half-open': 1, open: 2 };

/** Joins the breakers of one name in several processes: the counts add up, and the worst state shows. */
function merged(reports: BreakerReport[]): BreakerReport[] {
  const byName = new Map<string, BreakerReport>();
  for (const report of reports) {
    const other = byName.get(report.name);
    byName.set(
      report.name,
      !other
        ? report
        : {
            name: report.name,
            state: SEVERITY[report.state] > SEVERITY[other.state] ? report.state : other.state,
            successes: report.successes + other.successes,
            failures: report.failures + other.failures,
            rejections: report.rejections + other.rejections,
            failuresInARow: Math.max(report.failuresInARow, other.failuresInARow),
            failureRate: Math.max(report.failureRate, other.failureRate),
          },
    );
  }
  return [...byName.values()];
}

export function workersApi(by: Principal, parts: WorkerParts): Pick<Api, 'queues' | 'workers' | 'breakers'> {
  const { ledger, worker, registry, breakers, scoring } = parts;

  /** The reports of the other processes that are alive. */
  async function otherReports(): Promise<WorkerEntry['report'][]> {
    return (await ledger.workers.list())
      .filter(({ report, silentMs }) => report.id !== worker.lease.worker && silentMs < worker.lease.duration)
      .map(({ report }) => report);
  }

  async function allBreakers(): Promise<BreakerReport[]> {
    // With the ledger down, an admin needs this process's breakers all the more.
    const others = await otherReports().catch(() => []);
    return merged([
      ...breakers.all().map((breaker) => breaker.stats()),
      ...others.flatMap((report) => report.breakers ?? []),
    ]);
  }

  /** The pool of this process if that runs tasks, and otherwise the pool of another. */
  async function poolOf(type: string): Promise<PoolReport> {
    const own = registry.pools.get(type)?.report();
    const others = (await otherReports()).flatMap(({ pools }) => pools);
    const pool = [...worker.report().pools, ...others].find((pool) => pool.type === type) ?? own;
    if (!pool) throw new CofferdamError('not_found', `No worker has the type ${quote(type)}.`);
    return pool;
  }

  const setPaused = async (queue: string, paused: boolean) =>
    ledger.queues.setPaused(by, validate(queueName, { queue }).queue, paused);
  return {
    queues: {
      list: async () => whole(await ledger.queues.list()),
      pause: (queue) => setPaused(queue, true),
      resume: (queue) => setPaused(queue, false),
    },
    workers: {
      list: async () =>
        whole(
          (await currentWorkers(parts)).map(
            ({ report: { breakers: _listedApart, ...report }, silentMs, ...entry }) => ({
              ...report,
              ...entry,
              health: afterSilence(report.health, silentMs, scoring),
            }),
          ),
        ),
      async resize(type, size) {
        const { slots } = validate(resizeSchema, size);
        const pool = await poolOf(type);
        await ledger.workers.resizePool(by, type, slots);
        await worker.controls.sync();
        // Another worker's report is from before the change.
        return { ...(await poolOf(type)), slots: slots ?? pool.configuredSlots ?? pool.slots };
      },
    },
    breakers: {
      list: async () => whole(await allBreakers()),
      async reset(wanted) {
        const breaker = (await allBreakers()).find(({ name }) => name === wanted);
        if (!breaker) throw new CofferdamError('not_found', `There is no breaker ${quote(wanted)}.`);
        await ledger.workers.resetBreaker(by, wanted);
        await worker.controls.sync();
        return { ...breaker, state: 'closed', failuresInARow: 0, failureRate: 0 };
      },
    },
  };
}
