import type { Ledger } from '../ledger/ledger.ts';
import type { Events } from './events.ts';

const ENDINGS = { completed: 'task.completed', cancelled: 'task.cancelled' } as const;

/** Task events follow commits, so that none tells of something that did not come to be. */
export function emitTaskEvents(ledger: Ledger, events: Events): void {
  ledger.watch((change) => {
    if (change.kind === 'unknown' && change.missed) events.miss(change.missed);
    if (!('task' in change) || !events.isHeard()) return;
    const { kind, task, isRemote } = change;
    if (task.result?.reason === 'timeout') events.emit({ event: 'task.timeout', ...task }, isRemote);
    const ending =
      task.state === 'completed' || task.state === 'cancelled' ? ENDINGS[task.state] : 'task.failed';
    const names = {
      submitted: 'task.received',
      started: 'task.started',
      queued: 'task.retrying',
      ended: ending,
    } as const;
    events.emit({ event: names[kind], ...task }, isRemote);
  });
}
