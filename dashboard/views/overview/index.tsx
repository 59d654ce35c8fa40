import type { Page } from '../../../src/api/page.ts';
import type { HealthReport, WorkerReport } from '../../../src/api/reports.ts';
import { useGet } from '../../poll.ts';
import { usePrincipal } from '../../principal.ts';
import { Tabs } from '../../ui/filters.tsx';
import { View } from '../../ui/layout.tsx';
import { Badge } from '../../ui/values.tsx';
import { ActivityCharts, SPANS } from './activity.tsx';
import { Alerts } from './alerts.tsx';
import { Breakers } from './breakers.tsx';
import { Health } from './health.tsx';
import { Queues } from './queues.tsx';
import { Pools, Replicas } from './workers.tsx';

export function Overview() {
  const health = useGet<HealthReport>('/health');
  const { admin } = usePrincipal();
  return (
    <View
      title="Overview"
      note={health.value && <Badge status={health.error ? 'unknown' : health.value.status} />}
      actions={<Tabs name="span" label="Span of the charts" options={SPANS} />}
    >
      <ActivityCharts />
      <div class="columns">
        <Health health={health} />
        <Alerts />
      </div>
      {admin && <Operations />}
    </View>
  );
}

function Operations() {
  const workers = useGet<Page<WorkerReport>>('/api/v1/workers');
  return (
    <>
      <div class="columns">
        <Pools workers={workers} />
        <Queues />
      </div>
      <div class="columns">
        <Replicas workers={workers} />
        <Breakers />
      </div>
    </>
  );
}
