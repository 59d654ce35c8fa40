import { once } from 'node:events';
import type { Ledger } from '../ledger/ledger.ts';
import { passOn, type TaskQueue } from './queue.ts';

/** With nothing else to carry the news, every worker looks whenever the ledger has a new task. */
export function ledgerQueue(ledger: Ledger): TaskQueue {
  return {
    peek: (type) => ledger.claims.peek(type),
    claim: (type, demand, lease) => ledger.claims.claim(type, demand, lease),
    async deliver(taker, signal) {
      const unwatch = ledger.watch((change) => passOn(change, taker));
      if (!signal.aborted) await once(signal, 'abort');
      unwatch();
    },
  };
}
