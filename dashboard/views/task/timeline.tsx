import type { AuditEvent } from '../../../src/api/audit-event.ts';
import type { Task } from '../../../src/api/task.ts';
import { duration, localTime, number } from '../../format.ts';
import type { Polled } from '../../poll.ts';
import { hrefOf } from '../../route.ts';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { useShowMore } from '../../ui/table.tsx';
import { Badge, toneOf } from '../../ui/values.tsx';
import { summaryOf } from '../audit/summary.ts';
import { MAX_EVENTS } from './audit-events.ts';

/** The events from one claim to the next. The events before the first claim form a stage with no attempt. */
interface Stage {
  start: AuditEvent;
  events: AuditEvent[];
}

function stagesOf(events: AuditEvent[]): Stage[] {
  const stages: Stage[] = [];
  for (const event of events.filter(({ action }) => action !== 'connect')) {
    if (stages.length === 0 || event.action === 'claim') stages.push({ start: event, events: [] });
    stages.at(-1)?.events.push(event);
  }
  return stages;
}

export function Timeline({ task, auditEvents }: { task: Task; auditEvents: Polled<AuditEvent[]> }) {
  const isCut = auditEvents.value?.length === MAX_EVENTS;
  return (
    <Card
      title="Timeline"
      note={isCut ? `its last ${number(MAX_EVENTS)} events` : 'latest attempt first'}
      actions={<a href={hrefOf('audit', { task: task.id })}>Audit log</a>}
    >
      <Loaded from={auditEvents}>{(events) => <Stages stages={stagesOf(events).reverse()} />}</Loaded>
    </Card>
  );
}

function Stages({ stages }: { stages: Stage[] }) {
  const [shown, more] = useShowMore(stages, 5);
  if (stages.length === 0)
    return <Empty title="No events yet">An event shows here once it is sealed, within a second or so.</Empty>;
  return (
    <>
      <ol class="rows">
        {shown.map((stage) => (
          <StageItem key={stage.start.sequence} {...stage} />
        ))}
      </ol>
      {more}
    </>
  );
}

function StageItem({ start, events }: Stage) {
  const [shown, more] = useShowMore(events, 50);
  const isAttempt = start.action === 'claim';
  const state = events.find(({ action }) => action === 'execute')?.details.state ?? 'running';
  return (
    <li>
      <div class="line">
        <h3>{isAttempt ? `Attempt ${start.attempt}` : 'Queued'}</h3>
        {isAttempt && <Badge status={state === 'queued' ? 'retried' : `${state}`} />}
        <time>{localTime(start.timestamp)}</time>
      </div>
      <ol class="steps">
        {shown.map((event) => (
          <li key={event.sequence} class={toneOf(event.status)}>
            <strong>{event.action}</strong>
            <span>{summaryOf(event)}</span>
            <small>{event.duration_ms !== null && duration(event.duration_ms)}</small>
          </li>
        ))}
      </ol>
      {more}
    </li>
  );
}
