import type { Task } from '../../../src/api/task.ts';
import { Refusal, taskPath } from '../../api.ts';
import { outcomeOf, visible } from '../../format.ts';
import { useGet } from '../../poll.ts';
import { usePrincipal } from '../../principal.ts';
import { View } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { Badge } from '../../ui/values.tsx';
import { isLive, TaskActions } from './actions.tsx';
import { Connections } from './connections.tsx';
import { Data, Outcome, Spec, ThrownError, Used } from './facts.tsx';
import { Files } from './files.tsx';
import { Output } from './output.tsx';
import { Timeline } from './timeline.tsx';
import { useTrail } from './trail.ts';

export function TaskView({ id }: { id: string }) {
  const polled = useGet<Task>(taskPath(id), {}, (task) => (isLive(task) ? 1000 : 10_000));
  const { tenant } = usePrincipal();
  const isMissing = polled.error instanceof Refusal && polled.error.status === 404;
  const task = isMissing ? undefined : polled.value;
  return (
    <View
      title={visible(id)}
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
  const trail = useTrail(task);
  const { spec, result, lastResult, waitingFor } = task;
  const isSandbox = task.type === 'sandbox';
  const hasCommand = !isSandbox && Boolean(spec.cmd ?? spec.image);
  const hasOutput = !isSandbox && task.type !== 'webhook' && !task.withheld;
  return (
    <>
      {waitingFor && <p class="notice">Waiting for {visible(waitingFor)}.</p>}
      {result?.error && <p class="notice bad">{visible(result.error)}</p>}
      {lastResult && (
        <p class="notice">
          The previous attempt ended with: {visible(lastResult.error ?? outcomeOf(lastResult))}
        </p>
      )}
      <div class="split">
        <div class="stack">
          <ThrownError title="Thrown" thrown={result?.thrown} />
          <ThrownError title="Thrown by the previous attempt" thrown={lastResult?.thrown} />
          {hasOutput && <Output task={task} />}
          <Data title="Returned value" value={result?.value} />
          <Data title="Progress" value={task.progress ?? undefined} />
          <Timeline task={task} trail={trail} />
          {result && <Files id={task.id} result={result} />}
          {(hasCommand || isSandbox) && <Connections trail={trail} />}
          <Data title="Payload" value={task.payload} />
        </div>
        <div class="stack">
          <Outcome task={task} />
          {result?.usage && <Used usage={result.usage} />}
          <Spec task={task} />
          {Object.keys(task.metadata).length > 0 && <Data title="Metadata" value={task.metadata} />}
        </div>
      </div>
    </>
  );
}
