import type { DeadFilter } from '../../src/api/api.ts';
import type { TaskState } from '../../src/api/states.ts';
import type { Task } from '../../src/api/task.ts';
import { fetchJson, LONG_DEADLINE } from '../api.ts';
import { commandOf, NONE, outcomeOf, plural, runTimeOf } from '../format.ts';
import { useRoute } from '../route.ts';
import { Action } from '../ui/action.tsx';
import { Search, Tabs } from '../ui/filters.tsx';
import { View } from '../ui/layout.tsx';
import { Paged } from '../ui/paged.tsx';
import { Empty } from '../ui/states.tsx';
import { type Column, Table } from '../ui/table.tsx';
import { Badge, Snippet, TaskLink, Time } from '../ui/values.tsx';

const STATE_TABS = Object.entries({
  '': 'All',
  queued: 'Queued',
  running: 'Running',
  completed: 'Completed',
  failed: 'Failed',
  cancelled: 'Cancelled',
  dead: 'Dead',
} satisfies Record<TaskState | '', string>);

const COLUMNS: Column<Task>[] = [
  { name: 'Task', cell: ({ id }) => <TaskLink id={id} /> },
  { name: 'State', cell: ({ state }) => <Badge status={state} /> },
  { name: 'Type', isMinor: true, cell: ({ type }) => type },
  { name: 'Queue', isMinor: true, cell: ({ queue }) => queue },
  {
    name: 'Command or payload',
    kind: 'long',
    isMinor: true,
    cell: ({ spec, payload }) => <Snippet text={commandOf(spec) || JSON.stringify(payload)} />,
  },
  { name: 'Outcome', isMinor: true, cell: ({ result }) => (result ? outcomeOf(result) : NONE) },
  { name: 'Ran for', kind: 'figure', isMinor: true, cell: runTimeOf },
  { name: 'Created', kind: 'figure', cell: ({ createdAt }) => <Time at={createdAt} /> },
];

export function Tasks() {
  const { state, type, queue, search } = useRoute().query;
  const empty =
    state || type || queue || search ? (
      <Empty title="No task matches">
        Change the filters, or <a href="#/tasks">clear them</a>.
      </Empty>
    ) : (
      <Empty title="No tasks yet">
        <a href="#/run">Run a snippet</a>, or send one with <code>cofferdam submit</code>.
      </Empty>
    );
  const actions = (
    <>
      {state === 'dead' && !search && <RetryDead type={type} queue={queue} />}
      <a class="button primary" href="#/run">
        Run a snippet
      </a>
    </>
  );
  return (
    <View title="Tasks" actions={actions}>
      <div class="filters">
        <Tabs name="state" label="State" options={STATE_TABS} />
        <Search name="search" label="Search" hint="Part of an id" />
        <Search name="type" label="Type" hint="Any" />
        <Search name="queue" label="Queue" hint="Any" />
      </div>
      <div class="card">
        <Paged<Task> path="/api/v1/tasks" query={{ state, type, queue, search }}>
          {(tasks) => <Table rows={tasks} keyOf={({ id }) => id} columns={COLUMNS} empty={empty} />}
        </Paged>
      </div>
    </View>
  );
}

/** The API cannot limit a retry to a search. This button is hidden during a search, or it would retry unlisted tasks. */
function RetryDead({ type, queue }: DeadFilter) {
  const scopeWords = ['every dead task', type && `of the type ${type}`, queue && `in the queue ${queue}`];
  async function retry() {
    const query = { type, queue };
    const { count } = await fetchJson<{ count: number }>('POST', '/api/v1/dead-letters/retry', {
      query,
      ...LONG_DEADLINE,
    });
    return `Queued ${plural(count, 'task')} again.`;
  }
  return (
    <Action run={retry} confirm={`Queue ${scopeWords.filter(Boolean).join(' ')} again?`}>
      Retry all
    </Action>
  );
}
