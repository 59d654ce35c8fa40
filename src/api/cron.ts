import { Cron } from 'croner';
import { invalid, messageOf, quote } from '../primitives/errors.ts';
import type { Schedule } from './schedule.ts';

/** The first slot later than `after`, or null if there is none. */
export function nextSlot(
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
    // With a colon, the library would take it for a date.
    if (cron.includes(':')) throw new Error('it has a colon');
    return new Cron(cron, { timezone }).nextRun(new Date(after))?.getTime() ?? null;
  } catch (error) {
    const why = messageOf(error).replace(/^CronPattern: /, '');
    throw invalid([
      { path: ['cron'], message: `${quote(cron)} is not a pattern such as "0 9 * * 1-5": ${why}` },
    ]);
  }
}
