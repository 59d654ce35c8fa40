import { useState } from 'preact/hooks';
import type { AuditEvent } from '../../../src/api/audit-event.ts';
import { download } from '../../api.ts';
import { NONE } from '../../format.ts';
import { RARELY, useGet } from '../../poll.ts';
import { useAllTenants, usePrincipal } from '../../principal.ts';
import { useRoute } from '../../route.ts';
import { Action } from '../../ui/action.tsx';
import { Dialog } from '../../ui/dialog.tsx';
import { Choice, Search } from '../../ui/filters.tsx';
import { View } from '../../ui/layout.tsx';
import { Paged } from '../../ui/paged.tsx';
import { Empty } from '../../ui/states.tsx';
import { Table } from '../../ui/table.tsx';
import { Badge, Json, TaskLink, Time } from '../../ui/values.tsx';
import { Seal } from './seal.tsx';
import { summaryOf } from './summary.ts';

const PATH = '/api/v1/audit';

interface OpenApi {
  paths: Record<string, { get?: { parameters: { name: string; schema: { enum?: string[] } }[] } }>;
}

/** The actions that this server knows. */
function useActions(): string[] {
  const parameters = useGet<OpenApi>('/openapi.json', {}, RARELY).value?.paths[PATH]?.get?.parameters;
  return parameters?.find(({ name }) => name === 'action')?.schema.enum?.toSorted() ?? [];
}

export function Audit() {
  const { admin } = usePrincipal();
  const all = useAllTenants();
  const { task, action, image, since, until, tenant = all } = useRoute().query;
  const filter = { task, action, image, since, until, tenant };
  const actions = useActions().map((name): [string, string] => [name, name]);
  const save = (format: string) => () => download(`audit.${format}`, `${PATH}/export`, { ...filter, format });
  return (
    <View
      title="Audit log"
      note={admin || <small>An admin can verify it</small>}
      actions={
        <>
          <Action run={save('jsonl')}>Export JSON Lines</Action>
          <Action run={save('csv')}>Export CSV</Action>
        </>
      }
    >
      {admin && <Seal />}
      <div class="filters">
        <Choice name="action" label="Action" options={[['', 'Any'], ...actions]} />
        <Search name="task" label="Task" hint="Its whole id" />
        <Search name="image" label="Image" hint="Any" />
        {admin && <Search name="tenant" label="Tenant" hint="All" />}
        <Search name="since" label="Since" hint="24h, or a date" />
        <Search name="until" label="Until" hint="Now" />
      </div>
      <div class="card">
        <Paged<AuditEvent> path={PATH} query={{ ...filter, order: 'desc' }}>
          {(events) => <Events events={events} showsTenant={admin} />}
        </Paged>
      </div>
    </View>
  );
}

function Events({ events, showsTenant }: { events: AuditEvent[]; showsTenant: boolean }) {
  // The event itself is kept, since new ones may push it off the page while it is being read.
  const [opened, open] = useState<AuditEvent>();
  return (
    <>
      <Table
        rows={events}
        keyOf={({ sequence }) => sequence}
        empty={
          <Empty title="No event matches">
            Change the filters, or <a href="#/audit">clear them</a>.
          </Empty>
        }
        columns={[
          {
            name: 'Event',
            cell: (event) => (
              <button type="button" class="link" onClick={() => open(event)}>
                {event.sequence}
              </button>
            ),
          },
          { name: 'Time', isMinor: true, cell: ({ timestamp }) => <Time at={timestamp} exact /> },
          showsTenant && { name: 'Tenant', isMinor: true, cell: (event) => event.tenant_id },
          { name: 'Action', cell: ({ action }) => <strong>{action}</strong> },
          { name: 'Status', cell: ({ status }) => <Badge status={status} /> },
          {
            name: 'Task',
            cell: ({ workload_id: id, tenant_id }) => (id ? <TaskLink id={id} tenant={tenant_id} /> : NONE),
          },
          { name: 'Details', kind: 'long', isMinor: true, cell: summaryOf },
        ]}
      />
      {opened && (
        <Dialog title={`Event ${opened.sequence}`} onClose={() => open(undefined)}>
          <Json value={Object.fromEntries(Object.entries(opened).filter(([, value]) => value !== null))} />
        </Dialog>
      )}
    </>
  );
}
