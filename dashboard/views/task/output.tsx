import { useLayoutEffect, useRef } from 'preact/hooks';
import type { OutputStream, Task } from '../../../src/api/task.ts';
import { download, taskPath } from '../../api.ts';
import { bytes } from '../../format.ts';
import { useRoute } from '../../route.ts';
import { Action } from '../../ui/action.tsx';
import { Choice } from '../../ui/filters.tsx';
import { Card } from '../../ui/layout.tsx';
import { Empty, Loaded } from '../../ui/states.tsx';
import { type Tail, useTail } from './tail.ts';

export function Output({ task }: { task: Task }) {
  const attempt = Number(useRoute().query.attempt) || task.attempt;
  const earlier = Array.from(
    { length: Math.max(0, task.attempt - 1) },
    (_, index) => `${task.attempt - 1 - index}`,
  );
  const options = earlier.map((number): [string, string] => [number, number]);
  return (
    <Card
      title="Output"
      note={task.result?.truncated && 'cut off at the limit'}
      actions={
        earlier.length > 0 && (
          <Choice name="attempt" label="Attempt" options={[['', `${task.attempt} (latest)`], ...options]} />
        )
      }
    >
      {attempt === 0 ? (
        <Empty title="It has not started">Once it does, its output shows here as it is written.</Empty>
      ) : (
        <Streams task={task} attempt={attempt} />
      )}
    </Card>
  );
}

interface StreamsProps {
  task: Task;
  attempt: number;
}

function Streams(props: StreamsProps) {
  const stdout = useTail(props.task, props.attempt, 'stdout');
  const stderr = useTail(props.task, props.attempt, 'stderr');
  return (
    <>
      <Loaded from={stdout}>{(tail) => <Pane {...props} stream="stdout" tail={tail} />}</Loaded>
      {Boolean(stderr.value?.size || stderr.error) && (
        <Loaded from={stderr}>{(tail) => <Pane {...props} stream="stderr" tail={tail} />}</Loaded>
      )}
    </>
  );
}

/** Follows the end of the output, unless the reader has scrolled away from it. */
function Pane({ task, attempt, stream, tail }: StreamsProps & { stream: OutputStream; tail: Tail }) {
  const pane = useRef<HTMLPreElement>(null);
  const isFollowing = useRef(true);
  useLayoutEffect(() => {
    if (isFollowing.current && tail.text) pane.current?.scrollTo(0, pane.current.scrollHeight);
  }, [tail.text]);
  const save = () => download(`${task.id}.${stream}.log`, `${taskPath(task.id)}/logs`, { stream, attempt });

  return (
    <div class="output">
      <div class="line">
        <strong>{stream}</strong>
        <small>
          {bytes(tail.size)}
          {tail.isCut && ', of which this is the end'}
        </small>
        {tail.size > 0 && (
          <Action run={save} target={stream}>
            Download
          </Action>
        )}
      </div>
      <pre
        ref={pane}
        role="log"
        aria-label={stream}
        aria-live="off"
        data-empty={tail.isFinal ? 'Nothing was written.' : 'Nothing yet…'}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          isFollowing.current = scrollHeight - scrollTop - clientHeight < 24;
        }}
      >
        {tail.text || null}
      </pre>
    </div>
  );
}
