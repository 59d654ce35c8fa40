import type { AuditEvent } from '../../../src/api/audit-event.ts';
import { bytes, escapeControls, number } from '../../format.ts';
import type { Polled } from '../../poll.ts';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { type Column, Table } from '../../ui/table.tsx';
import { Badge } from '../../ui/values.tsx';
import { destinationOf } from '../audit/summary.ts';

const VERDICTS = { success: 'allowed', failure: 'allowed', refused: 'denied' };

/** After a task's first hundred connections, one event can stand for many. */
const countOf = ({ details }: AuditEvent) => Number(details.count ?? 1);

const COLUMNS: Column<AuditEvent>[] = [
  {
    name: 'Destination',
    kind: 'wide',
    cell: (event) => (
      <>
        <code>{escapeControls(destinationOf(event))}</code>
        {countOf(event) > 1 && ` × ${number(countOf(event))}`}
        {event.error && <small class="problem">{event.error}</small>}
      </>
    ),
  },
  { name: 'Verdict', cell: ({ status }) => <Badge status={VERDICTS[status]} /> },
  { name: 'Rule', isMinor: true, cell: ({ details }) => escapeControls(`${details.rule}`) },
  { name: 'Attempt', kind: 'figure', isMinor: true, cell: ({ attempt }) => attempt },
  { name: 'Sent', kind: 'figure', isMinor: true, cell: ({ details }) => bytes(Number(details.bytesOut)) },
  { name: 'Received', kind: 'figure', isMinor: true, cell: ({ details }) => bytes(Number(details.bytesIn)) },
];

export function Connections({ auditEvents }: { auditEvents: Polled<AuditEvent[]> }) {
  const connections = auditEvents.value?.filter(({ action }) => action === 'connect') ?? [];
  const total = (verdict: string) =>
    number(
      connections.reduce((sum, event) => sum + (VERDICTS[event.status] === verdict ? countOf(event) : 0), 0),
    );
  return (
    <Card
      title="Connections"
      note={connections.length > 0 && `${total('allowed')} allowed, ${total('denied')} denied`}
    >
      <Loaded from={auditEvents}>
        {() => (
          <Table
            rows={connections}
            keyOf={({ sequence }) => sequence}
            columns={COLUMNS}
            step={20}
            empty={
              <Empty title="None recorded">A connection through the proxy shows here once it closes.</Empty>
            }
          />
        )}
      </Loaded>
    </Card>
  );
}
