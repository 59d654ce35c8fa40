import type { Ledger } from '../ledger/ledger.ts';
import type { Events } from './events.ts';

/** Gives a step to repeat, which tells once when a queue has grown past `backlog`, and once when it has emptied. */
export function watchQueues(ledger: Ledger, events: Events, backlog: number): () => Promise<void> {
  let known = new Map<string, 'filled' | 'backlog'>();
  // A queue may fill and empty between two looks.
  let filled = new Set<string>();
  ledger.watch(
    (change) => change.kind === 'submitted' && filled.size < 1000 && filled.add(change.task.queue),
  );

  return async () => {
    const before = new Set([...known.keys(), ...filled]);
    filled = new Set();
    const now: typeof known = new Map();
    for (const { name: queue, depth } of await ledger.queues.list()) {
      if (depth > 0) now.set(queue, depth > backlog ? 'backlog' : 'filled');
      if (depth > backlog && known.get(queue) !== 'backlog')
        events.emit({ event: 'queue.backlog', queue, depth });
    }
    for (const queue of before) if (!now.has(queue)) events.emit({ event: 'queue.empty', queue, depth: 0 });
    known = now;
  };
}
