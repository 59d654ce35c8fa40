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
 * Submits what producers have pushed, in their order. A spec with no id gets one from its entry's receipt, so
 * that after a crash it is the same task again.
 */
export function takeIntake({ list, admission, by, maxBody }: IntakeOptions): LeaderLoop {
  let isHeldUp = false;

  async function specOf({ bytes, receipt }: IntakeEntry): Promise<unknown> {
    if (bytes.length > maxBody)
      throw new CofferdamError('too_large', `The entry is over ${formatSize(maxBody)} (COFFERDAM_MAX_BODY).`);
    const spec = await parseJsonBody(bytes, 'The entry');
    return spec?.constructor === Object ? { id: `intake-${receipt}`, ...spec } : spec;
  }

  return {
    name: 'take-intake',
    everyMs: SECOND,
    async perform(_term, { log }, signal) {
      // Each refusal is audited, so while there is no room only the first entry tries for it.
      const entries = (await list.take(signal)).slice(0, isHeldUp ? 1 : undefined);
      if (entries.length === 0) return true;
      const errors = await admission.admitEach(
        by,
        entries.map((entry) => () => specOf(entry)),
      );
      // What follows an entry that must wait may be its child, and is refused only for that.
      const waiting = errors.findIndex(mustWait);
      isHeldUp = waiting >= 0;
      const settled = entries.slice(0, isHeldUp ? waiting : undefined).map((entry, index) => {
        const reason = errors[index]?.message;
        if (reason) log.warn({ reason }, 'set an entry of the intake aside');
        return { ...entry, reason };
      });
      await list.settle(settled);
      if (isHeldUp) throw errors[waiting];
      return true;
    },
  };
}

const mustWait = (error?: Error) =>
  error instanceof LedgerError || (error instanceof CofferdamError && error.code === 'queue_full');
