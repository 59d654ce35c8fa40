import type { Principal } from '../api/keys.ts';
import { LedgerError } from '../ledger/database.ts';
import type { LeaderLoop } from '../ledger/leader-loop.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { parseJsonBody } from '../primitives/json-text.ts';
import { formatSize, SECOND } from '../primitives/units.ts';
import type { IntakeEntry, IntakeList } from '../queue/redis/intake.ts';
import type { Admitter } from './admitter.ts';

interface IntakeOptions {
  list: IntakeList;
  admission: Admitter;
  by: Principal;
  maxBody: number;
}

/**
 * Submits, in order, the specs that producers have pushed on to the intake, a Redis list. A spec with no id gets
 * one from its entry's receipt, a unique id that stays the same if the entry is taken again after a crash. So no
 * entry becomes two tasks.
 */
export function takeIntake({ list, admission, by, maxBody }: IntakeOptions): LeaderLoop {
  // This is true while the oldest entry is waiting for the ledger to come back, or for room in the queue.
  let isBlocked = false;

  async function parseSpec({ bytes, receipt }: IntakeEntry): Promise<unknown> {
    if (bytes.length > maxBody)
      throw new CofferdamError('too_large', `The entry is over ${formatSize(maxBody)} (COFFERDAM_MAX_BODY).`);
    const spec = await parseJsonBody(bytes, 'The entry');
    return spec?.constructor === Object ? { id: `intake-${receipt}`, ...spec } : spec;
  }

  return {
    name: 'take-intake',
    everyMs: SECOND,
    async perform(_term, { log }, signal) {
      const taken = await list.take(signal);
      // Every refusal is audited. While the intake is blocked only the first entry is tried, to keep the log short.
      const entries = isBlocked ? taken.slice(0, 1) : taken;
      if (entries.length === 0) return true;
      const errors = await admission.admitEach(
        by,
        entries.map((entry) => () => parseSpec(entry)),
      );
      // The first entry with a temporary error stays in the list, and so do all entries after it. A later entry may
      // have been refused only because it depends on the blocked task.
      const blockedIndex = errors.findIndex(isTemporary);
      isBlocked = blockedIndex >= 0;
      const finished = isBlocked ? entries.slice(0, blockedIndex) : entries;
      const settled = finished.map((entry, index) => {
        const reason = errors[index]?.message;
        if (reason) log.warn({ reason }, 'set an entry of the intake aside');
        return { ...entry, reason };
      });
      await list.settle(settled);
      if (isBlocked) throw errors[blockedIndex];
      return true;
    },
  };
}

const isTemporary = (error?: Error) =>
  error instanceof LedgerError || (error instanceof CofferdamError && error.code === 'queue_full');
