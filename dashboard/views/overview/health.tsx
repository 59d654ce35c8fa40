import type { HealthReport } from '../../../src/api/reports.ts';
import type { Polled } from '../../poll.ts';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { Table } from '../../ui/table.tsx';
import { Badge } from '../../ui/values.tsx';

export function Health({ health }: { health: Polled<HealthReport> }) {
  return (
    <Card title="Dependencies">
      <Loaded from={health}>
        {({ dependencies }) => (
          <Table
            rows={Object.entries(dependencies).sort(([a], [b]) => a.localeCompare(b))}
            keyOf={([name]) => name}
            empty={<Empty title="Nothing has been checked yet">The first checks take a few seconds.</Empty>}
            columns={[
              { name: 'Name', cell: ([name]) => <strong>{name}</strong> },
              { name: 'Last check', kind: 'wide', cell: ([, { message }]) => message },
              { name: 'Status', cell: ([, { status }]) => <Badge status={status} /> },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}
