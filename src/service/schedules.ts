import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { pageQuery } from '../api/queries.ts';
import { scheduleSpecSchema } from '../api/schedule.ts';
import { CofferdamError, invalid, mapIssuePaths, quote } from '../primitives/errors.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { checkType } from './rights.ts';

const MAX_SCHEDULES_PER_TENANT = 1000;

export function schedulesApi(by: Principal, { ledger, admission }: ServiceParts): Api['schedules'] {
  /**
   * To replace or delete a schedule, a key must be allowed the type of task that the stored schedule submits.
   * Throws if it is not, and otherwise returns whether the schedule exists.
   */
  async function checkMayChange(id: string): Promise<boolean> {
    const schedule = await ledger.schedules.get(by.tenant, id);
    if (schedule) checkType(by, schedule.type);
    return schedule !== undefined;
  }

  return {
    async set(spec) {
      const { task: template, ...timing } = validate(scheduleSpecSchema, spec);
      const reservedField = ['id', 'after', 'delay'].find((name) => name in template);
      if (reservedField)
        throw invalid([{ path: ['task', reservedField], message: 'is for the schedule to decide' }]);
      const { nextFireTime } = await import('../api/cron.ts');
      const nextAt = nextFireTime(timing, await ledger.now());
      if (nextAt === null)
        throw invalid([{ path: ['cron'], message: `${quote(timing.cron)} names no time to come` }]);
      const task = await admission.prepare(by, template).catch((error) => {
        throw mapIssuePaths(error, (path) => ['task', ...path]);
      });
      await checkMayChange(timing.id);
      return ledger.schedules.set(by, { ...timing, nextAt, task }, MAX_SCHEDULES_PER_TENANT);
    },
    list: async (query = {}) => ledger.schedules.list(by.tenant, validate(pageQuery, query)),
    async delete(id) {
      const exists = await checkMayChange(id);
      const schedule = exists ? await ledger.schedules.delete(by, id) : undefined;
      if (!schedule) throw new CofferdamError('not_found', `There is no schedule ${quote(id)}.`);
      return schedule;
    },
  };
}
