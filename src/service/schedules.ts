import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { pageQuery } from '../api/queries.ts';
import { scheduleSpecSchema } from '../api/schedule.ts';
import type { Ledger } from '../ledger/ledger.ts';
import { CofferdamError, invalid, movedIssues, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { Admission } from './admission.ts';
import { checkType } from './rights.ts';

const MAX_SCHEDULES = 1000;

export function schedulesApi(
  by: Principal,
  { ledger, admission }: { ledger: Ledger; admission: Admission },
): Api['schedules'] {
  /** Replacing or deleting a schedule needs the right to the type that it submits now. */
  async function checkMayChange(id: string): Promise<boolean> {
    const schedule = await ledger.schedules.get(by.tenant, id);
    if (schedule) checkType(by, schedule.type);
    return schedule !== undefined;
  }

  return {
    async set(spec) {
      const { task: template, ...timing } = validate(scheduleSpecSchema, spec);
      const field = ['id', 'after', 'delay'].find((name) => name in template);
      if (field) throw invalid([{ path: ['task', field], message: 'is for the schedule to decide' }]);
      const nextAt = (await import('../api/cron.ts')).nextSlot(timing, await ledger.now());
      if (nextAt === null)
        throw invalid([{ path: ['cron'], message: `${quote(timing.cron)} names no time to come` }]);
      const task = await admission.prepare(by, template).catch((error) => {
        throw movedIssues(error, (path) => ['task', ...path]);
      });
      await checkMayChange(timing.id);
      return ledger.schedules.set(by, { ...timing, nextAt, task }, MAX_SCHEDULES);
    },
    list: async (query = {}) => ledger.schedules.list(by.tenant, validate(pageQuery, query)),
    async delete(id) {
      const schedule = (await checkMayChange(id)) && (await ledger.schedules.delete(by, id));
      if (!schedule) throw new CofferdamError('not_found', `There is no schedule ${quote(id)}.`);
      return schedule;
    },
  };
}
