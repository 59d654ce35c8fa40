import { withApi } from '../connect.ts';
import type { CommonOptions } from '../declaration.ts';
import { printPage } from '../describe.ts';
import { printJson } from '../print.ts';

export async function workers(_args: [], options: CommonOptions): Promise<void> {
  const page = await withApi(options, (api) => api.workers.list());
  if (options.json) return printJson(page);
  // The table has a row for each pool, and one row for a worker that has no pools.
  const items = page.items.flatMap((worker) =>
    (worker.pools.length > 0 ? worker.pools : [undefined]).map((pool) => ({ worker, pool })),
  );
  await printPage({ ...page, items }, false, {
    WORKER: ({ worker }) => worker.id,
    ROLE: ({ worker }) => worker.role,
    STATE: ({ worker }) => `${worker.state}${worker.isLeader ? ', leader' : ''}`,
    HEALTH: ({ worker }) => `${worker.health.score}`,
    TYPE: ({ pool }) => pool?.type ?? '',
    BUSY: ({ pool }) => (pool ? `${pool.active}/${pool.slots}` : ''),
    DONE: ({ pool }) => `${pool?.processed ?? ''}`,
    ERRORS: ({ pool }) => (pool ? `${Math.round(100 * pool.errorRate)}%` : ''),
    MEAN: ({ pool }) => (pool ? `${pool.meanDurationMs}ms` : ''),
  });
}
