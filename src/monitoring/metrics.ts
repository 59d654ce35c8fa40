import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { WorkerReport } from '../api/reports.ts';
import { isFailure } from '../api/states.ts';
import type { Shipper } from '../audit/shipper.ts';
import type { LeaderTerm, Ledger } from '../ledger/ledger.ts';
import type { Breakers } from './breakers.ts';
import type { Dependencies } from './health/dependencies.ts';
import type { Load } from './health/load.ts';

const BREAKER_STATES = { closed: 0, open: 1, 'half-open': 2 };
const MAX_LABEL_VALUES = 50;

/** The parts of a running control plane that the metrics are read from. */
interface MetricSources {
  ledger: Ledger;
  breakers: Breakers;
  health: Dependencies;
  shippers: Shipper[];
  registry: { pools: Map<string, { type: { name: string }; active: number; slots: number }> };
  worker: {
    load: Load;
    leadership: { term(): LeaderTerm | undefined };
    report(): Pick<WorkerReport, 'health'>;
  };
}

type Sample = [labels: Record<string, string>, value: number];

/**
 * Returns a function that lets through the first `MAX_LABEL_VALUES` distinct values of a label, and turns later
 * ones into `other`, so that tenants cannot flood Prometheus.
 */
function boundedLabel(...initialValues: string[]): (value: string) => string {
  const seen = new Set(initialValues);
  return (value) => {
    if (seen.size < MAX_LABEL_VALUES) seen.add(value);
    return seen.has(value) ? value : 'other';
  };
}

/** Starts counting, and returns a function that renders the metrics. */
export function collectMetrics({
  ledger,
  worker,
  registry,
  breakers,
  health,
  shippers,
}: MetricSources): () => Promise<string> {
  const metrics = new Registry();
  const define = (name: string, help: string, labelNames: string[] = []) => ({
    name: `control_plane_${name}`,
    help,
    labelNames,
    registers: [metrics],
  });
  const gauge = (definition: ReturnType<typeof define>, read: () => Sample[] | Promise<Sample[]>) =>
    new Gauge({
      ...definition,
      async collect() {
        const samples = await read();
        this.reset();
        for (const [labels, value] of samples) this.inc(labels, value);
      },
    });
  const unlabelledGauge = (name: string, help: string, read: () => number) =>
    gauge(define(name, help), () => [[{}, read()]]);
  const queueLabel = boundedLabel('default');
  const unregisteredTypeLabel = boundedLabel();
  const typeLabel = (type: string) => (registry.pools.has(type) ? type : unregisteredTypeLabel(type));
  const pools = () => [...registry.pools.values()];

  const processed = new Counter(
    define('tasks_processed_total', 'Attempts that have ended.', ['task_type', 'queue']),
  );
  const failures = new Counter(
    define(
      'task_failures_total',
      'Attempts that failed. A cancel, or the end of a sandbox lease, is no failure.',
      ['task_type', 'queue', 'error_type'],
    ),
  );
  const durations = new Histogram({
    ...define('task_duration_seconds', 'From the claim of an attempt to its end.', ['task_type']),
    buckets: [0.005, 0.025, 0.1, 0.5, 1, 5, 15, 60, 300, 1800],
  });
  ledger.watch((change) => {
    if (!('task' in change) || change.isRemote) return;
    const { type, queue, state, result, durationMs } = change.task;
    if (durationMs === undefined || !result) return;
    const labels = { task_type: typeLabel(type), queue: queueLabel(queue) };
    processed.inc(labels);
    durations.observe({ task_type: labels.task_type }, durationMs / 1000);
    if (isFailure(type, state, result.reason)) failures.inc({ ...labels, error_type: result.reason });
  });

  gauge(define('active_tasks', 'Tasks running on this worker.', ['task_type']), () =>
    pools().map((pool) => [{ task_type: pool.type.name }, pool.active]),
  );
  gauge(define('worker_pool_utilization', "The share of a pool's slots in use.", ['pool_name']), () =>
    pools().map(({ type, active, slots }) => [
      { pool_name: type.name },
      active && active / Math.max(slots, active),
    ]),
  );
  gauge(define('queue_depth', 'Queued tasks, of all tenants.', ['queue']), async () => {
    // If the ledger is down, this gauge is left empty, so that the other metrics can still be read.
    const queues = await ledger.queues.list().catch(() => undefined);
    if (!queues) return [];
    const withDefault = [{ name: 'default', depth: 0 }, ...queues];
    return withDefault.map(({ name, depth }) => [{ queue: queueLabel(name) }, depth]);
  });
  gauge(define('circuit_breaker_state', '0 closed, 1 open, 2 half-open.', ['dependency']), () =>
    breakers.operatorBreakers().map(({ name, state }) => [{ dependency: name }, BREAKER_STATES[state]]),
  );
  gauge(define('audit_sink_lag', 'Sealed events that a sink has not had.', ['sink']), async () => {
    const statuses = await Promise.all(shippers.map((shipper) => shipper.status())).catch(() => []);
    return statuses.map(({ name, lag }) => [{ sink: name }, lag]);
  });
  unlabelledGauge('degraded_mode', '1 while any dependency is down.', () =>
    Number(health.report().status !== 'healthy'),
  );
  unlabelledGauge(
    'leader_epoch',
    'The epoch of this replica while it is the leader, or else 0.',
    () => worker.leadership.term()?.epoch ?? 0,
  );
  unlabelledGauge('worker_health_score', 'From 0 to 1.', () => worker.report().health.score);
  unlabelledGauge(
    'memory_usage_ratio',
    "The share of the machine's memory in use.",
    () => worker.load.memory,
  );
  unlabelledGauge('memory_resident_bytes', "This process's resident memory.", () =>
    process.memoryUsage.rss(),
  );
  unlabelledGauge(
    'cpu_usage_ratio',
    "This process's CPU use, as a share of one core.",
    () => worker.load.cpu,
  );
  return () => metrics.metrics();
}
