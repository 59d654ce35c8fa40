import type { Task } from '../../../src/api/task.ts';
import { ApiError, taskPath } from '../../api.ts';
import { escapeControls, outcomeOf } from '../../format.ts';
import { useGet } from '../../poll.ts';
import { usePrincipal } from '../../principal.ts';
import { View } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { Badge } from '../../ui/values.tsx';
import { isLive, TaskActions } from './actions.tsx';
import { useAuditEvents } from './audit-events.ts';
import { Connections } from './connections.tsx';
import { JsonCard, Outcome, Spec, ThrownError, UsageFacts } from './facts.tsx';
import { Files } from './files.tsx';
import { Output } from './output.tsx';
import { Timeline } from './timeline.tsx';

export function TaskView({ id }: { id: string }) {
  const polled = useGet<Task>(taskPath(id), {}, (task) => (isLive(task) ? 1000 : 10_000));
  const { tenant } = usePrincipal();
  const isMissing = polled.error instanceof ApiError && polled.error.status === 404;
  const task = isMissing ? undefined : polled.value;
  return (
    <View
      title={escapeControls(id)}
      note={task && <Badge status={task.state} />}
      actions={task && <TaskActions task={task} />}
    >
      {isMissing ? (
        <Empty title={`The tenant ${tenant} has no such task`}>
          It may be another tenant's, or older than the ledger keeps. Look in the <a href="#/tasks">list</a>{' '}
          or the <a href="#/audit">audit log</a>.
        </Empty>
      ) : (
        <Loaded from={polled}>{(value) => <Details task={value} />}</Loaded>
      )}
    </View>
  );
}

function Details({ task }: { task: Task }) {
  const auditEvents = useAuditEvents(task);
  const { spec, result, lastResult, waitingFor } = task;
  const isSandbox = task.type === 'sandbox';
  const hasCommand = !isSandbox && Boolean(spec.cmd ?? spec.image);
  const hasOutput = !isSandbox && task.type !== 'webhook' && !task.withheld;
  return (
    <>
      {waitingFor && <p class="notice">Waiting for {escapeControls(waitingFor)}.</p>}
      {result?.error && <p class="notice bad">{escapeControls(result.error)}</p>}
      {lastResult && (
        <p class="notice">
          The previous attempt ended with: {escapeControls(lastResult.error ?? outcomeOf(lastResult))}
        </p>
      )}
      <div class="split">
        <div class="stack">
          <ThrownError title="Thrown" thrown={result?.thrown} />
          <ThrownError title="Thrown by the previous attempt" thrown={lastResult?.thrown} />
          {hasOutput && <Output task={task} />}
          <JsonCard title="Returned value" value={result?.value} />
          <JsonCard title="Progress" value={task.progress ?? undefined} />
          <Timeline task={task} auditEvents={auditEvents} />
          {result && <Files id={task.id} result={result} />}
          {(hasCommand || isSandbox) && <Connections auditEvents={auditEvents} />}
          <JsonCard title="Payload" value={task.payload} />
        </div>
        <div class="stack">
          <Outcome task={task} />
          {result?.usage && <UsageFacts usage={result.usage} />}
          <Spec task={task} />
          {Object.keys(task.metadata).length > 0 && <JsonCard title="Metadata" value={task.metadata} />}
        </div>
      </div>
    </>
  );
}
