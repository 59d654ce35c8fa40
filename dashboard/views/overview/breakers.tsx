import type { Page } from '../../../src/api/page.ts';
import type { BreakerReport } from '../../../src/api/reports.ts';
import { fetchJson } from '../../api.ts';
import { number } from '../../format.ts';
import { useGet } from '../../poll.ts';
import { Action } from '../../ui/action.tsx';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { Table } from '../../ui/table.tsx';
import { Badge } from '../../ui/values.tsx';

const PATH = '/api/v1/circuit-breakers';

const isClosed = ({ state }: BreakerReport) => state === 'closed';

export function Breakers() {
  const breakers = useGet<Page<BreakerReport>>(PATH);
  return (
    <Card title="Breakers" note="of all replicas">
      <Loaded from={breakers}>
        {({ items }) => (
          <Table
            rows={items.toSorted((a, b) => Number(isClosed(a)) - Number(isClosed(b)))}
            keyOf={({ name }) => name}
            step={8}
            empty={
              <Empty title="No breakers yet">A breaker appears when its dependency is first used.</Empty>
            }
            columns={[
              { name: 'Name', kind: 'wide', cell: ({ name }) => <strong>{name}</strong> },
              { name: 'State', cell: ({ state }) => <Badge status={state} /> },
              { name: 'Failures', kind: 'figure', isMinor: true, cell: ({ failures }) => number(failures) },
              {
                name: 'Actions',
                kind: 'buttons',
                cell: (breaker) => !isClosed(breaker) && <Reset {...breaker} />,
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

function Reset({ name }: BreakerReport) {
  const reset = () =>
    fetchJson('POST', `${PATH}/${encodeURIComponent(name)}/reset`).then(() => `Closed ${name}.`);
  return (
    <Action run={reset} target={name}>
      Reset
    </Action>
  );
}
