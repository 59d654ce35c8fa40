import { once } from 'node:events';
import type { Ledger } from '../ledger/ledger.ts';
import { notifyConsumer, type TaskQueue } from './queue.ts';

/** This queue is used without Redis. The ledger notifies every worker of a new task, and they all try to claim it. */
export function ledgerQueue(ledger: Ledger): TaskQueue {
  return {
    peek: (type, filter, tenants) => ledger.claims.peek(type, filter, tenants),
    claim: (type, request, terms) => ledger.claims.claim(type, request, terms),
    joinCommits: (joiner) => ledger.claims.joinCommits(joiner),
    async deliver(consumer, signal) {
      const unwatch = ledger.watch((change) => notifyConsumer(change, consumer));
      if (!signal.aborted) await once(signal, 'abort');
      unwatch();
    },
  };
}
