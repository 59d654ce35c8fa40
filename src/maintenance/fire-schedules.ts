import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { DueSchedule } from '../ledger/ledger.ts';
import { messageOf } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';
import type { Admitter } from './admitter.ts';

const BATCH = 100;
/** Longer than a change of leader takes, so that none costs a slot. */
const CATCH_UP = MINUTE;

/** Submits the task of each schedule that is due. The slots of a long outage give one run between them. */
export function fireSchedules(admission: Admitter): LeaderLoop {
  return {
    name: 'fire-schedules',
    everyMs: 250,
    async perform(term, { ledger, log }) {
      const due = await ledger.schedules.due(BATCH);
      if (due.length === 0) return false;
      const { nextSlot } = await import('../api/cron.ts');

      function nextAt(schedule: DueSchedule): number | null {
        const { slot, now } = schedule;
        try {
          return nextSlot(schedule, now - slot > CATCH_UP ? now : slot);
        } catch (error) {
          // This Node may not know the time zone. That must not hold up the other schedules.
          log.error({ cron: schedule.cron, error: messageOf(error) }, 'a schedule cannot go on');
          return null;
        }
      }

      async function fire(schedule: DueSchedule): Promise<void> {
        const refusal = await admission.policyRefusal(schedule);
        await ledger.schedules.fire(term, schedule, {
          nextAt: nextAt(schedule),
          maxQueued: admission.maxQueued,
          refusal,
        });
      }
      await Promise.all(due.map(fire));
      return true;
    },
  };
}
