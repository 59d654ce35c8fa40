import type { Lease, Ledger, Term } from '../../ledger/ledger.ts';
import { Bell } from '../bell.ts';
import type { Logger } from '../logger.ts';
import { type Loop, repeat } from '../repeat.ts';
import type { Duty } from './duty.ts';

/**
 * Stands for leader until the signal aborts, and performs the duties while it is. Should it be wrong about
 * that, as after a long pause, the ledger refuses its writes. It resigns once its duties have stopped.
 */
export async function serveAsLeader(
  duties: Duty[],
  lease: Lease,
  tools: { ledger: Ledger; log: Logger },
  signal: AbortSignal,
) {
  const { ledger, log } = tools;
  let term: Term | undefined;
  const loops = duties.map((duty) => ({
    ...duty,
    bell: new Bell(),
    step: async () => (term && (await duty.perform(term, tools)) ? 0 : undefined),
  }));
  const election: Loop = {
    name: 'election',
    everyMs: lease.duration / 3,
    async step() {
      const before = term?.epoch;
      term = await ledger.lead(lease).catch((error) => {
        term = undefined;
        throw error;
      });
      if (term?.epoch === before) return;
      log.info({ epoch: term?.epoch }, term ? 'became the leader' : 'is no longer the leader');
      for (const { bell } of loops) bell.ring();
    },
  };
  await Promise.all([election, ...loops].map((loop) => repeat(loop, log, signal)));
  if (term) await ledger.resign(term).catch(() => {}); // Or it runs out by itself.
}
