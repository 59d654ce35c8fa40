import { messageOf } from '../../tasks/errors.ts';
import { MINUTE } from '../../tasks/units.ts';
import type { Duty } from './duty.ts';

const BATCH = 100;
/** Longer than a change of leader takes, so that none costs a slot. */
const CATCH_UP = MINUTE;

/** Submits the task of each schedule that is due. The slots of a long outage give one run between them. */
export const fireSchedules: Duty = {
  name: 'fire-schedules',
  everyMs: 250,
  async perform(term, { ledger, log }) {
    const due = await ledger.dueSchedules(BATCH);
    if (due.length === 0) return false;
    const { nextSlot } = await import('../../tasks/cron.ts');
    const fire = (schedule: (typeof due)[number]) => {
      try {
        const { slot, now } = schedule;
        return ledger.fire(term, schedule, nextSlot(schedule, now - slot > CATCH_UP ? now : slot));
      } catch (error) {
        // Such as a time zone that this Node does not know. It must not hold up the other schedules.
        log.error({ cron: schedule.cron, error: messageOf(error) }, 'a schedule cannot go on');
        return ledger.fire(term, schedule, null);
      }
    };
    await Promise.all(due.map(fire));
    return true;
  },
};
