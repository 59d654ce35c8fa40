import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import type { BreakerReport } from '../api/reports.ts';
import { CofferdamError, quote } from '../primitives/errors.ts';
import type { ServiceParts } from './parts.ts';
import { singlePage } from './single-page.ts';
import { otherWorkerReports } from './workers.ts';

const SEVERITY = { closed: 0, 'half-open': 1, open: 2 };

export function breakersApi(by: Principal, parts: ServiceParts): Api['breakers'] {
  return {
    list: async () => singlePage(await listBreakers(parts)),
    async reset(name) {
      const breaker = (await listBreakers(parts)).find((breaker) => breaker.name === name);
      if (!breaker) throw new CofferdamError('not_found', `There is no breaker ${quote(name)}.`);
      await parts.ledger.workers.resetBreaker(by, name);
      // Apply the reset in this process now. Other processes read it from the ledger.
      await parts.worker.controls.sync();
      return { ...breaker, state: 'closed', failuresInARow: 0, failureRate: 0 };
    },
  };
}

/** Lists the circuit breakers of all live processes, with one report for each name. */
async function listBreakers(parts: ServiceParts): Promise<BreakerReport[]> {
  // If the ledger is down, this process's breakers are still listed, since that is when an admin needs them most.
  const otherWorkers = await otherWorkerReports(parts).catch(() => []);
  const reports = [
    ...parts.breakers.all().map((breaker) => breaker.stats()),
    ...otherWorkers.flatMap(({ breakers }) => breakers ?? []),
  ];
  const byName = new Map<string, BreakerReport>();
  for (const report of reports) {
    const earlier = byName.get(report.name);
    byName.set(report.name, earlier ? mergeReports(earlier, report) : report);
  }
  return [...byName.values()];
}

/** Merges two processes' reports of one breaker. The totals are added, and the other fields take the worse value. */
function mergeReports(a: BreakerReport, b: BreakerReport): BreakerReport {
  return {
    name: a.name,
    state: SEVERITY[b.state] > SEVERITY[a.state] ? b.state : a.state,
    successes: a.successes + b.successes,
    failures: a.failures + b.failures,
    rejections: a.rejections + b.rejections,
    failuresInARow: Math.max(a.failuresInARow, b.failuresInARow),
    failureRate: Math.max(a.failureRate, b.failureRate),
  };
}
