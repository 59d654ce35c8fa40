import type { Task } from '../../src/api/task.ts';
import { duration, egressOf, escapeControls, NONE, outcomeOf, runTimeOf } from '../format.ts';
import { useRoute } from '../route.ts';
import { Tabs } from '../ui/filters.tsx';
import { View } from '../ui/layout.tsx';
import { Paged } from '../ui/paged.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Badge, TaskLink } from '../ui/values.tsx';
import { TaskActions } from './task/actions.tsx';

const STATE_TABS = Object.entries({ '': 'Live', queued: 'Waiting', all: 'All' });

const COLUMNS: Column<Task>[] = [
  { name: 'Sandbox', cell: ({ id }) => <TaskLink id={id} view="sandboxes" /> },
  {
    name: 'State',
    isMinor: true,
    cell: ({ state, result }) => <Badge status={result ? outcomeOf(result) : state} />,
  },
  { name: 'Image', isMinor: true, cell: ({ spec }) => escapeControls(spec.image ?? NONE) },
  { name: 'Network', kind: 'long', isMinor: true, cell: ({ spec }) => egressOf(spec) ?? NONE },
  { name: 'Lease', kind: 'figure', isMinor: true, cell: ({ spec }) => duration(spec.leaseMs) },
  { name: 'Up for', kind: 'figure', isMinor: true, cell: runTimeOf },
  { name: 'Actions', kind: 'buttons', cell: (task) => <TaskActions task={task} /> },
];

export function Sandboxes() {
  const state = useRoute().query.state || 'running';
  const empty = (
    <Empty title={state === 'all' ? 'No sandboxes yet' : `No sandbox is ${state}`}>
      A sandbox stays up for as long as its lease is renewed. See <code>cofferdam sandbox --help</code> to
      start one.
    </Empty>
  );
  return (
    <View title="Sandboxes" actions={<Tabs name="state" label="State" options={STATE_TABS} />}>
      <div class="card">
        <Paged<Task>
          path="/api/v1/tasks"
          query={{ type: 'sandbox', state: state === 'all' ? undefined : state }}
        >
          {(sandboxes) => <Table rows={sandboxes} keyOf={({ id }) => id} columns={COLUMNS} empty={empty} />}
        </Paged>
      </div>
    </View>
  );
}
