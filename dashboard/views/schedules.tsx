import type { Schedule } from '../../src/api/schedule.ts';
import { fetchJson } from '../api.ts';
import { commandOf } from '../format.ts';
import { hrefOf } from '../route.ts';
import { Action } from '../ui/action.tsx';
import { View } from '../ui/layout.tsx';
import { Paged } from '../ui/paged.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Snippet, Time } from '../ui/values.tsx';

const PATH = '/api/v1/schedules';

const COLUMNS: Column<Schedule>[] = [
  {
    name: 'Schedule',
    cell: ({ id, cron, timezone }) => (
      <>
        <a class="id" href={hrefOf('tasks', { search: `${id}@` })}>
          {id}
        </a>
        <small>
          <code>{cron}</code> · {timezone}
        </small>
      </>
    ),
  },
  { name: 'Type', isMinor: true, cell: ({ type }) => type },
  {
    name: 'Command',
    kind: 'long',
    isMinor: true,
    cell: ({ spec }) => <Snippet text={commandOf(spec)} />,
  },
  { name: 'Last run', kind: 'figure', isMinor: true, cell: ({ lastAt }) => <Time at={lastAt} /> },
  { name: 'Next run', kind: 'figure', cell: ({ nextAt }) => <Time at={nextAt} /> },
  {
    name: 'Actions',
    kind: 'buttons',
    cell: ({ id }) => (
      <Action
        target={id}
        kind="danger"
        confirm={`Delete the schedule ${id}? The tasks that it has made will stay.`}
        run={() => fetchJson('DELETE', `${PATH}/${id}`).then(() => `Deleted the schedule ${id}.`)}
      >
        Delete
      </Action>
    ),
  },
];

const EMPTY = (
  <Empty title="No schedules yet">
    Make one with <code>cofferdam schedule set nightly '0 3 * * *' task.yaml</code>.
  </Empty>
);

export function Schedules() {
  return (
    <View title="Schedules">
      <div class="card">
        <Paged<Schedule> path={PATH}>
          {(schedules) => <Table rows={schedules} keyOf={({ id }) => id} columns={COLUMNS} empty={EMPTY} />}
        </Paged>
      </div>
    </View>
  );
}
