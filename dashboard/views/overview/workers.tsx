import type { Page } from '../../../src/api/page.ts';
import type { PoolReport, WorkerReport } from '../../../src/api/reports.ts';
import { duration, number, percent } from '../../format.ts';
import type { Polled } from '../../poll.ts';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { Table } from '../../ui/table.tsx';
import { Badge, Meter, Time } from '../../ui/values.tsx';

interface WorkersProps {
  workers: Polled<Page<WorkerReport>>;
}

/** A replica that crashed is listed for a while, but after this long its slots no longer count. */
const MAX_SILENCE_MS = 60_000;

const NO_WORKER = (
  <Empty title="No worker is running">
    Start <code>cofferdam serve</code> with the role <code>worker</code> or <code>all</code>.
  </Empty>
);

/** Sums each type's pools over the replicas that take tasks. */
function poolsOf(workers: WorkerReport[]) {
  const lastHeartbeatOf = ({ heartbeatAt }: WorkerReport) => Date.parse(heartbeatAt);
  const cutoff = Math.max(...workers.map(lastHeartbeatOf)) - MAX_SILENCE_MS;
  const activePools = workers
    .filter(
      (worker) => worker.role !== 'api' && worker.state !== 'stopped' && lastHeartbeatOf(worker) > cutoff,
    )
    .flatMap(({ pools }) => pools);
  return [...new Set(activePools.map(({ type }) => type))].map((type) => {
    const pools = activePools.filter((pool) => pool.type === type);
    const sum = (of: (pool: PoolReport) => number) => pools.reduce((total, pool) => total + of(pool), 0);
    const processed = sum((pool) => pool.processed);
    const mean = (field: 'meanDurationMs' | 'errorRate') =>
      processed ? sum((pool) => pool[field] * pool.processed) / processed : null;
    return {
      type,
      processed,
      slots: sum((pool) => pool.slots),
      active: sum((pool) => pool.active),
      meanDurationMs: mean('meanDurationMs'),
      errorRate: mean('errorRate'),
      heldBy: pools.find((pool) => pool.heldBy)?.heldBy,
    };
  });
}

export function Pools({ workers }: WorkersProps) {
  return (
    <Card title="Pools" note="on all replicas">
      <Loaded from={workers}>
        {({ items }) => (
          <Table
            rows={poolsOf(items)}
            keyOf={({ type }) => type}
            step={8}
            empty={NO_WORKER}
            columns={[
              {
                name: 'Type',
                kind: 'wide',
                cell: ({ type, heldBy }) => (
                  <>
                    <strong>{type}</strong>
                    {heldBy && <small>{heldBy}</small>}
                  </>
                ),
              },
              { name: 'Slots in use', cell: ({ active, slots }) => <Meter value={active} of={slots} /> },
              { name: 'Ended', kind: 'figure', isMinor: true, cell: (pool) => number(pool.processed) },
              { name: 'Mean', kind: 'figure', isMinor: true, cell: (pool) => duration(pool.meanDurationMs) },
              { name: 'Errors', kind: 'figure', cell: (pool) => percent(pool.errorRate) },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

export function Replicas({ workers }: WorkersProps) {
  return (
    <Card title="Replicas">
      <Loaded from={workers}>
        {({ items }) => (
          <Table
            rows={items.toSorted((a, b) => a.id.localeCompare(b.id))}
            keyOf={({ id }) => id}
            step={8}
            empty={NO_WORKER}
            columns={[
              { name: 'Replica', kind: 'wide', cell: (worker) => <Replica {...worker} /> },
              {
                name: 'State',
                cell: ({ state, health }) => <Badge status={health.isHealthy ? state : 'unhealthy'} />,
              },
              {
                name: 'Health',
                cell: ({ health: { score } }) => <Meter value={score} of={1} label={score.toFixed(2)} />,
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

function Replica({ id, role, isLeader, heartbeatAt, health, openBreakers }: WorkerReport) {
  const problems = [...health.problems, ...openBreakers.map((name) => `${name} is open`)];
  return (
    <>
      <strong>{id}</strong> {isLeader && <Badge status="leader" />}
      <small>
        Role {role}, seen <Time at={heartbeatAt} />
      </small>
      {problems.length > 0 && <small class="problem">{problems.join('; ')}</small>}
    </>
  );
}
