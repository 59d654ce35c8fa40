import * as z from 'zod';
import type { Ledger, WorkerEntry } from '../../ledger/ledger.ts';
import type { Api, Page } from '../../tasks/api.ts';
import { CofferdamError, quote } from '../../tasks/errors.ts';
import type { Principal } from '../../tasks/keys.ts';
import { resizeSchema } from '../../tasks/queries.ts';
import { name } from '../../tasks/spec.ts';
import { validate } from '../../tasks/validate.ts';
import type { Breakers } from '../breakers.ts';
import { afterSilence, type Scoring } from '../health/score.ts';
import type { Registry } from '../registry.ts';
import type { Worker } from '../worker.ts';

export interface OperationParts {
  ledger: Ledger;
  worker: Worker;
  registry: Registry;
  breakers: Breakers;
  scoring: Scoring;
}

const queueName = z.object({ queue: name });
const whole = <Item>(items: Item[]): Page<Item> => ({ items, nextCursor: null });

/** The workers as they last reported, and our own as it is now. */
export async function currentWorkers({ ledger, worker }: OperationParts): Promise<WorkerEntry[]> {
  const entries = await ledger.workers();
  if (worker.state === 'idle' || worker.state === 'stopped') return entries;
  const report = worker.report();
  const isLeader = entries.some((entry) => entry.report.id === report.id && entry.isLeader);
  const own = { report, isLeader, heartbeatAt: new Date().toISOString(), silentMs: 0 };
  return [own, ...entries.filter((entry) => entry.report.id !== report.id)];
}

/** The caller has checked that `by` is an admin. */
export function operationsApi(
  by: Principal,
  parts: OperationParts,
): Pick<Api, 'queues' | 'workers' | 'breakers'> {
  const { ledger, registry, breakers, scoring } = parts;
  const setPaused = async (queue: string, paused: boolean) =>
    ledger.setPaused(by, validate(queueName, { queue }).queue, paused);
  return {
    queues: {
      list: async () => whole(await ledger.queues()),
      pause: (queue) => setPaused(queue, true),
      resume: (queue) => setPaused(queue, false),
    },
    workers: {
      list: async () =>
        whole(
          (await currentWorkers(parts)).map(({ report, silentMs, ...entry }) => ({
            ...report,
            ...entry,
            health: afterSilence(report.health, silentMs, scoring),
          })),
        ),
      async resize(type, size) {
        const { slots } = validate(resizeSchema, size);
        registry.get(type);
        await ledger.note(by, { action: 'pool_resize', status: 'success', details: { slots } }, { type });
        return registry.resize(type, slots).report();
      },
    },
    breakers: {
      list: async () => whole(breakers.all().map((breaker) => breaker.stats())),
      async reset(wanted) {
        const breaker = breakers.all().find((breaker) => breaker.name === wanted);
        if (!breaker) throw new CofferdamError('not_found', `There is no breaker ${quote(wanted)}.`);
        await ledger.note(by, { action: 'breaker_reset', status: 'success', details: { breaker: wanted } });
        breaker.reset();
        return breaker.stats();
      },
    },
  };
}
