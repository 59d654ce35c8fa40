import type { Task } from '../../../src/api/task.ts';
import { fetchJson, taskPath } from '../../api.ts';
import { duration, escapeControls } from '../../format.ts';
import { Action } from '../../ui/action.tsx';

export const isLive = ({ state }: Task) => state === 'queued' || state === 'running';

/** Shows a button for each action that the task's state allows. */
export function TaskActions({ task }: { task: Task }) {
  const { type, state, spec } = task;
  const name = escapeControls(task.id);
  const isSandbox = type === 'sandbox';
  const post = (verb: string, successMessage: (task: Task) => string) => () =>
    fetchJson<Task>('POST', `${taskPath(task.id)}/${verb}`).then(successMessage);
  return (
    <>
      {state === 'running' && spec.leaseMs !== undefined && (
        <Action target={name} run={post('heartbeat', () => `Renewed ${name} for ${duration(spec.leaseMs)}.`)}>
          Renew
        </Action>
      )}
      {isLive(task) && (
        <Action
          target={name}
          kind="danger"
          confirm={isSandbox ? `End ${name}? Its files will be lost.` : `Cancel ${name}? It stops at once.`}
          run={post('cancel', (updated) =>
            isLive(updated) ? `Asked ${name} to stop.` : `${name} has ended.`,
          )}
        >
          {isSandbox ? 'End' : 'Cancel'}
        </Action>
      )}
      {!isLive(task) && state !== 'completed' && !isSandbox && (
        <Action target={name} run={post('retry', () => `Queued ${name} again.`)}>
          Retry
        </Action>
      )}
    </>
  );
}
