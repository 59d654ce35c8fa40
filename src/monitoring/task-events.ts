import type { Ledger } from '../ledger/ledger.ts';
import type { Events } from './events.ts';

const EVENT_BY_FINAL_STATE = { completed: 'task.completed', cancelled: 'task.cancelled' } as const;

/** Emits task events from the ledger's commits, so that no event reports a change that was rolled back. */
export function emitTaskEvents(ledger: Ledger, events: Events): void {
  ledger.watch((change) => {
    if (change.kind === 'unknown' && change.missed) events.addMissedRemoteEvents(change.missed);
    if (!('task' in change) || !events.hasSubscribers()) return;
    const { kind, task, isRemote } = change;
    if (task.result?.reason === 'timeout') events.emit({ event: 'task.timeout', ...task }, isRemote);
    const endEvent =
      task.state === 'completed' || task.state === 'cancelled'
        ? EVENT_BY_FINAL_STATE[task.state]
        : 'task.failed';
    const eventByChangeKind = {
      submitted: 'task.received',
      started: 'task.started',
      queued: 'task.retrying',
      ended: endEvent,
    } as const;
    events.emit({ event: eventByChangeKind[kind], ...task }, isRemote);
  });
}
