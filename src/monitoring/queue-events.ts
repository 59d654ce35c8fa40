import type { Ledger } from '../ledger/ledger.ts';
import type { Events } from './events.ts';

const MAX_TRACKED_QUEUES = 1000;

/**
 * Returns a check to run repeatedly. It emits one event when a queue has grown past `backlog` tasks, and one when
 * it has emptied.
 */
export function watchQueues(ledger: Ledger, events: Events, backlog: number): () => Promise<void> {
  let previous = new Map<string, 'nonEmpty' | 'backlog'>();
  // Submits are tracked too, because a queue may fill and empty between two checks.
  let submittedTo = new Set<string>();
  ledger.watch((change) => {
    if (change.kind === 'submitted' && submittedTo.size < MAX_TRACKED_QUEUES)
      submittedTo.add(change.task.queue);
  });

  return async () => {
    const hadTasks = new Set([...previous.keys(), ...submittedTo]);
    submittedTo = new Set();
    const current: typeof previous = new Map();
    for (const { name: queue, depth } of await ledger.queues.list()) {
      if (depth > 0) current.set(queue, depth > backlog ? 'backlog' : 'nonEmpty');
      if (depth > backlog && previous.get(queue) !== 'backlog')
        events.emit({ event: 'queue.backlog', queue, depth });
    }
    for (const queue of hadTasks)
      if (!current.has(queue)) events.emit({ event: 'queue.empty', queue, depth: 0 });
    previous = current;
  };
}
