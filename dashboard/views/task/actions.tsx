import type { Task } from '../../../src/api/task.ts';
import { call, taskPath } from '../../api.ts';
import { duration, visible } from '../../format.ts';
import { Action } from '../../ui/action.tsx';

export const isLive = ({ state }: Task) => state === 'queued' || state === 'running';

/** What can be done with a task in its present state. */
export function TaskActions({ task }: { task: Task }) {
  const { type, state, spec } = task;
  const name = visible(task.id);
  const isSandbox = type === 'sandbox';
  const post = (verb: string, told: (task: Task) => string) => () =>
    call<Task>('POST', `${taskPath(task.id)}/${verb}`).then(told);
  return (
    <>
      {state === 'running' && spec.leaseMs !== undefined && (
        <Action on={name} run={post('heartbeat', () => `Renewed ${name} for ${duration(spec.leaseMs)}.`)}>
          Renew
        </Action>
      )}
      {isLive(task) && (
        <Action
          on={name}
          kind="danger"
          confirm={isSandbox ? `End ${name}? Its files will be lost.` : `Cancel ${name}? It stops at once.`}
          run={post('cancel', (now) => (isLive(now) ? `Asked ${name} to stop.` : `${name} has ended.`))}
        >
          {isSandbox ? 'End' : 'Cancel'}
        </Action>
      )}
      {!isLive(task) && state !== 'completed' && !isSandbox && (
        <Action on={name} run={post('retry', () => `Queued ${name} again.`)}>
          Retry
        </Action>
      )}
    </>
  );
}
