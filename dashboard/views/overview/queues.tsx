import type { Page } from '../../../src/api/page.ts';
import type { Queue } from '../../../src/api/reports.ts';
import { fetchJson } from '../../api.ts';
import { number } from '../../format.ts';
import { useGet } from '../../poll.ts';
import { hrefOf } from '../../route.ts';
import { Action, useAction } from '../../ui/action.tsx';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { Table } from '../../ui/table.tsx';
import { Badge } from '../../ui/values.tsx';

async function setPaused(name: string, paused: boolean): Promise<string> {
  await fetchJson('POST', `/api/v1/queues/${encodeURIComponent(name)}/${paused ? 'pause' : 'resume'}`);
  return `${paused ? 'Paused' : 'Resumed'} the queue ${name}, for all tenants.`;
}

export function Queues() {
  const queues = useGet<Page<Queue>>('/api/v1/queues');
  return (
    <Card title="Queues" actions={<PauseByName />}>
      <Loaded from={queues}>
        {({ items }) => (
          <Table
            rows={items}
            keyOf={({ name }) => name}
            step={8}
            empty={
              <Empty title="No task is waiting">To hold a queue before it fills, pause it by name.</Empty>
            }
            columns={[
              {
                name: 'Name',
                kind: 'wide',
                cell: ({ name }) => <a href={hrefOf('tasks', { queue: name, state: 'queued' })}>{name}</a>,
              },
              { name: 'State', cell: ({ paused }) => <Badge status={paused ? 'paused' : 'active'} /> },
              { name: 'Waiting', kind: 'figure', cell: ({ depth }) => number(depth) },
              {
                name: 'Actions',
                kind: 'buttons',
                cell: ({ name, paused }) => (
                  <Action run={() => setPaused(name, !paused)} target={name}>
                    {paused ? 'Resume' : 'Pause'}
                  </Action>
                ),
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

/** An empty queue is not listed, and so has no button of its own. */
function PauseByName() {
  const [isBusy, act] = useAction();
  function submit(event: SubmitEvent) {
    event.preventDefault();
    const form = event.target as HTMLFormElement;
    act(() => setPaused(`${new FormData(form).get('queue')}`.trim(), true).finally(() => form.reset()));
  }
  return (
    <form class="actions" onSubmit={submit}>
      <input name="queue" aria-label="Queue to pause" placeholder="Queue name" size={12} required />
      <button type="submit" aria-busy={isBusy}>
        Pause
      </button>
    </form>
  );
}
