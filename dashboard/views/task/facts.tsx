import type { ResourceUsage, Task, Thrown } from '../../../src/api/task.ts';
import { thrownLines } from '../../../src/api/thrown-lines.ts';
import {
  bytes,
  commandOf,
  duration,
  egressOf,
  escapeControls,
  outcomeOf,
  runTimeOf,
  shorten,
} from '../../format.ts';
import { Card, Facts } from '../../ui/layout.tsx';
import { Json, TaskLink, Time } from '../../ui/values.tsx';

const formatList = (names: string[] = []) => escapeControls(shorten(names.join(', '), 1000));
const code = (text = '') => text && <code>{escapeControls(shorten(text, 2000))}</code>;

export function Outcome({ task }: { task: Task }) {
  const { result, state } = task;
  const enforced = Object.entries(result?.enforcement ?? {}).filter(([, means]) => means !== 'none');
  return (
    <Card title={result ? 'Result' : 'Status'}>
      <Facts
        of={{
          Outcome: result && outcomeOf(result),
          Isolation: result?.isolation,
          'Limits held by': formatList(enforced.map(([limit, means]) => `${means} (${limit})`)),
          'Image digest': code(result?.imageDigest),
          Attempts: task.attempt,
          Created: <Time at={task.createdAt} exact />,
          Due: state === 'queued' && <Time at={task.dueAt} />,
          Started: task.startedAt && <Time at={task.startedAt} exact />,
          Ended: task.endedAt && <Time at={task.endedAt} exact />,
          'Running for': state === 'running' && runTimeOf(task),
        }}
      />
    </Card>
  );
}

export function UsageFacts({ usage }: { usage: ResourceUsage }) {
  const size = (figure: number | null) => figure !== null && bytes(figure);
  return (
    <Card title="Usage">
      <Facts
        of={{
          'Wall time': duration(usage.wallMs),
          'CPU time': usage.cpuMs !== null && duration(usage.cpuMs),
          'Peak memory': size(usage.peakMemoryBytes),
          Files: size(usage.diskUsedBytes),
          'Disk read': size(usage.diskReadBytes),
          'Disk written': size(usage.diskWriteBytes),
          Sent: size(usage.networkBytesOut),
          Received: size(usage.networkBytesIn),
        }}
      />
    </Card>
  );
}

export function Spec({ task: { type, queue, priority, spec } }: { task: Task }) {
  const { memory, cpus, pids, disk } = spec.resources ?? {};
  return (
    <Card title="Spec">
      <Facts
        of={{
          Type: type,
          Command: code(commandOf(spec)),
          Image: code(spec.image),
          Files: formatList(spec.files?.map(({ path }) => path)),
          Variables: formatList(spec.env),
          Network: egressOf(spec),
          'Least isolation': spec.isolation,
          Memory: memory && bytes(memory),
          CPUs: cpus,
          Processes: pids,
          Disk: disk && bytes(disk),
          Timeout: spec.timeoutMs && duration(spec.timeoutMs),
          Lease: spec.leaseMs && duration(spec.leaseMs),
          Queue: priority ? `${queue}, at priority ${priority}` : queue,
          Needs: formatList(spec.capabilities),
          After: spec.after?.map((id) => <TaskLink key={id} id={id} />),
          'Retries allowed': spec.maxRetries,
          Webhook: spec.webhook,
        }}
      />
    </Card>
  );
}

export function ThrownError({ title, thrown }: { title: string; thrown?: Thrown }) {
  if (!thrown) return null;
  return (
    <Card title={title}>
      <pre class="code">
        {thrownLines(thrown)
          .map((line) => escapeControls(line))
          .join('\n')}
      </pre>
    </Card>
  );
}

export function JsonCard({ title, value }: { title: string; value: unknown }) {
  if (value === undefined) return null;
  return (
    <Card title={title}>
      <Json value={value} />
    </Card>
  );
}
