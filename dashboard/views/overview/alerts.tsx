import type { Alert } from '../../../src/api/audit-reports.ts';
import type { Page } from '../../../src/api/page.ts';
import { escapeControls } from '../../format.ts';
import { useGet } from '../../poll.ts';
import { useAllTenants } from '../../principal.ts';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { useShowMore } from '../../ui/table.tsx';
import { TaskLink, Time } from '../../ui/values.tsx';

export function Alerts() {
  const alerts = useGet<Page<Alert>>('/api/v1/alerts', { open: true, tenant: useAllTenants() });
  return (
    <Card title="Open alerts" note={alerts.value?.nextCursor && `the newest ${alerts.value.items.length}`}>
      <Loaded from={alerts}>{({ items }) => <List alerts={items} />}</Loaded>
    </Card>
  );
}

function List({ alerts }: { alerts: Alert[] }) {
  const [shown, more] = useShowMore(alerts, 4);
  if (alerts.length === 0) {
    return (
      <Empty title="Nothing needs attention">
        Slow runs, heavy CPU use, untrusted images and bursts of denied connections show here.
      </Empty>
    );
  }
  return (
    <>
      <ul class="rows">
        {shown.map(({ id, rule, tenant, task, message, openedAt }) => (
          <li key={id}>
            <div class="line">
              <span class="badge warn">{rule.replaceAll('_', ' ')}</span>
              <strong>{tenant}</strong>
              {task && <TaskLink id={task} tenant={tenant} />}
              <Time at={openedAt} />
            </div>
            <p>{escapeControls(message)}</p>
          </li>
        ))}
      </ul>
      {more}
    </>
  );
}
