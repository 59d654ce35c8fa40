import type { Activity } from '../../../src/api/audit-reports.ts';
import { duration, number, percent } from '../../format.ts';
import { useGet } from '../../poll.ts';
import { useAllTenants } from '../../principal.ts';
import { useRoute } from '../../route.ts';
import { Chart, type Series } from '../../ui/chart.tsx';
import { Card } from '../../ui/layout.tsx';
import { Loaded } from '../../ui/states.tsx';

type Point = Activity['points'][number];

export const SPANS = Object.entries({ '': '15 min', '1h': '1 h', '6h': '6 h', '24h': '24 h' });

export function ActivityCharts() {
  const span = useRoute().query.span || '15m';
  const activity = useGet<Activity>('/api/v1/activity', { span, tenant: useAllTenants() });
  return <Loaded from={activity}>{(value) => <Charts {...value} />}</Loaded>;
}

function Charts({ points, stepMs }: Activity) {
  const times = points.map(({ at }) => Date.parse(at));
  const sum = (of: (point: Point) => number) => points.reduce((total, point) => total + of(point), 0);
  const count = sum((point) => point.count);
  const failures = sum((point) => point.failures);
  const mean = (field: 'meanDurationMs' | 'meanWaitMs') => ({
    values: points.map((point) => point[field]),
    summary: duration(count ? sum((point) => (point[field] ?? 0) * point.count) / count : null),
  });
  const bars = (field: 'count' | 'failures', label: string, color: Series['color']) => {
    const values = points.map((point) => point[field]);
    const summary = number(sum((point) => point[field]));
    return <Chart kind="bars" times={times} format={number} series={[{ label, color, values, summary }]} />;
  };
  const perStep = `per ${duration(stepMs)}`;

  return (
    <div class="columns charts">
      <Card title="Throughput" note={perStep}>
        {bars('count', 'attempts ended', 'teal')}
      </Card>
      <Card title="Latency" note="mean">
        <Chart
          kind="lines"
          times={times}
          format={duration}
          series={[
            { label: 'running', color: 'teal', ...mean('meanDurationMs') },
            { label: 'waiting', color: 'violet', ...mean('meanWaitMs') },
          ]}
        />
      </Card>
      <Card title="Failures" note={count ? `${percent(failures / count)} of attempts` : perStep}>
        {bars('failures', 'attempts failed', 'red')}
      </Card>
    </div>
  );
}
