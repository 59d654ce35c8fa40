import type { LeaderLoop } from '../ledger/leader-loop.ts';
import type { DueSchedule } from '../ledger/ledger.ts';
import { messageOf } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';
import type { Admitter } from './admitter.ts';

const BATCH_SIZE = 100;
/**
 * A schedule that is less than this late still fires for every slot (scheduled time) that it missed. The window is
 * longer than a change of leader takes, so a change of leader skips no slot.
 */
const CATCH_UP_WINDOW_MS = MINUTE;

/** Submits the task of each schedule that is due. After a long outage, a schedule runs once for all missed slots. */
export function fireSchedules(admission: Admitter): LeaderLoop {
  return {
    name: 'fire-schedules',
    everyMs: 250,
    async perform(term, { ledger, log }) {
      const due = await ledger.schedules.due(BATCH_SIZE);
      if (due.length === 0) return false;
      const { nextFireTime } = await import('../api/cron.ts');

      function nextAt(schedule: DueSchedule): number | null {
        const { slot, now } = schedule;
        try {
          return nextFireTime(schedule, now - slot > CATCH_UP_WINDOW_MS ? now : slot);
        } catch (error) {
          // This version of Node may not know the time zone. The schedule ends, so that it cannot block the others.
          log.error({ cron: schedule.cron, error: messageOf(error) }, 'a schedule cannot go on');
          return null;
        }
      }

      async function fire(schedule: DueSchedule): Promise<void> {
        const refusal = await admission.findPolicyError(schedule);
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
