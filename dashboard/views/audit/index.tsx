import { useState } from 'preact/hooks';
import type { AuditEvent } from '../../../src/api/audit-event.ts';
import { download } from '../../api.ts';
import { NONE } from '../../format.ts';
import { RARE_POLL_MS, useGet } from '../../poll.ts';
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
import { Integrity } from './integrity.tsx';
import { summaryOf } from './summary.ts';

const PATH = '/api/v1/audit';

interface OpenApi {
  paths: Record<string, { get?: { parameters: { name: string; schema: { enum?: string[] } }[] } }>;
}

/** Reads the list of audit actions from the server's OpenAPI document. */
function useActions(): string[] {
  const parameters = useGet<OpenApi>('/openapi.json', {}, RARE_POLL_MS).value?.paths[PATH]?.get?.parameters;
  return parameters?.find(({ name }) => name === 'action')?.schema.enum?.toSorted() ?? [];
}

export function Audit() {
  const { admin } = usePrincipal();
  const allTenants = useAllTenants();
  const { task, action, image, since, until, tenant = allTenants } = useRoute().query;
  const filter = { task, action, image, since, until, tenant };
  const actions = useActions().map((name): [string, string] => [name, name]);
  const save = (format: string) => () => download(`audit.${format}`, `${PATH}/export`, { ...filter, format });
  return (
    <View
      title="Audit log"
      note={!admin && <small>An admin can verify it</small>}
      actions={
        <>
          <Action run={save('jsonl')}>Export JSON Lines</Action>
          <Action run={save('csv')}>Export CSV</Action>
        </>
      }
    >
      {admin && <Integrity />}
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
  // The state holds the whole event, because newer events may push it off the page while the user reads it.
  const [openEvent, setOpenEvent] = useState<AuditEvent>();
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
              <button type="button" class="link" onClick={() => setOpenEvent(event)}>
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
      {openEvent && (
        <Dialog title={`Event ${openEvent.sequence}`} onClose={() => setOpenEvent(undefined)}>
          <Json value={Object.fromEntries(Object.entries(openEvent).filter(([, value]) => value !== null))} />
        </Dialog>
      )}
    </>
  );
}
