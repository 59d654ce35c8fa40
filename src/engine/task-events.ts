import type { Ledger } from '../ledger/ledger.ts';
import type { Events } from './events.ts';

const ENDINGS = { completed: 'task.completed', cancelled: 'task.cancelled' } as const;

/** Task events follow commits, so that none tells of something that did not come to be. */
export function emitTaskEvents(ledger: Ledger, events: Events): void {
  ledger.watch((change) => {
    if (!('task' in change)) return;
    const { kind, task } = change;
    if (task.result?.reason === 'timeout') events.emit({ event: 'task.timeout', ...task });
    const ending =
      task.state === 'completed' || task.state === 'cancelled' ? ENDINGS[task.state] : 'task.failed';
    const names = {
      submitted: 'task.received',
      started: 'task.started',
      queued: 'task.retrying',
      ended: ending,
    } as const;
    events.emit({ event: names[kind], ...task });
  });
}
