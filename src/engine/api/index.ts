import { setMaxListeners } from 'node:events';
import type { Entry, Ledger } from '../../ledger/ledger.ts';
import type { Api, WaitOptions } from '../../tasks/api.ts';
import { CofferdamError, quote } from '../../tasks/errors.ts';
import type { Principal } from '../../tasks/keys.ts';
import { auditQuery, logQuery, taskQuery, waitQuery } from '../../tasks/queries.ts';
import { validate } from '../../tasks/validate.ts';
import type { Admission } from './admission.ts';
import { type Follower, found } from './follow.ts';
import { keysApi } from './keys.ts';

export interface ApiParts {
  ledger: Ledger;
  admission: Admission;
  follower: Follower;
}

/** Every input is checked here, so the HTTP routes and the library refuse the same things in the same words. */
export function apiFor(by: Principal, { ledger, admission, follower }: ApiParts): Api {
  const { tenant } = by;
  const get = async (id: string) => found(await ledger.get(tenant, id), id);
  const waiter = ({ signal, ...query }: WaitOptions = {}) => {
    const deadline = performance.now() + (validate(waitQuery, query).wait ?? 0);
    return (entry: Entry) => follower.untilEnded(tenant, entry, deadline, signal);
  };

  return {
    submit: async (spec, options) => waiter(options)(await admission.admit(by, spec)),
    async submitAll(specs, options) {
      const wait = waiter(options);
      if (options?.signal) setMaxListeners(0, options.signal);
      return Promise.all((await admission.admitAll(by, specs)).map(wait));
    },
    get: async (id, options) => waiter(options)(await get(id)),
    list: async (query = {}) => ledger.list(tenant, validate(taskQuery, query)),
    logs: (id, { signal, ...query } = {}) => follower.output(tenant, id, validate(logQuery, query), signal),
    async file(id, path) {
      const bytes = await ledger.readFile((await get(id)).uid, path);
      if (bytes) return bytes;
      throw new CofferdamError('not_found', `The task ${quote(id)} has no output file ${quote(path)}.`);
    },
    cancel: async (id) => waiter({ wait: '10s' })(found(await ledger.cancel(by, id), id)),
    retry: async (id) => found(await ledger.retry(by, id), id).task,
    audit: async (query = {}) => ledger.audit(tenant, validate(auditQuery, query)),
    keys: keysApi(ledger, by),
  };
}
