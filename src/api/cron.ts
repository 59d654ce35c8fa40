import { Cron } from 'croner';
import { invalid, messageOf, quote } from '../primitives/errors.ts';
import type { Schedule } from './schedule.ts';

/** Returns the first time after `after` at which the schedule fires, or null if it never fires again. */
export function nextFireTime(
  { cron, timezone }: Pick<Schedule, 'cron' | 'timezone'>,
  after: number,
): number | null {
  try {
    new Intl.DateTimeFormat('en', { timeZone: timezone });
  } catch {
    throw invalid([
      { path: ['timezone'], message: `must be a time zone such as Europe/Paris, not ${quote(timezone)}` },
    ]);
  }
  try {
    // Refuse a colon here, because the cron library would read such a pattern as a date.
    if (cron.includes(':')) throw new Error('it has a colon');
    return new Cron(cron, { timezone }).nextRun(new Date(after))?.getTime() ?? null;
  } catch (error) {
    const why = messageOf(error).replace(/^CronPattern: /, '');
    throw invalid([
      { path: ['cron'], message: `${quote(cron)} is not a pattern such as "0 9 * * 1-5": ${why}` },
    ]);
  }
}
