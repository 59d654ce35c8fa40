import type { Api } from '../api/api.ts';
import type { CofferdamEvent } from '../api/events.ts';
import type { Principal } from '../api/keys.ts';
import { eventQuery } from '../api/queries.ts';
import { matchesFilter } from '../monitoring/events.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { eventsAsSeenBy } from './rights.ts';

/** A key receives the events of its own tenant. Only an admin receives the events that belong to no tenant. */
const mayReceive = (by: Principal, event: CofferdamEvent) =>
  'tenant' in event ? event.tenant === by.tenant : by.admin;

export function eventsApi(by: Principal, { events, ledger }: ServiceParts): Api['events'] {
  return async ({ signal, ...query } = {}) => {
    const filter = validate(eventQuery, query);
    const isWanted = (event: CofferdamEvent) => mayReceive(by, event) && matchesFilter(filter, event);
    return eventsAsSeenBy(by, events.subscribe(isWanted, { signal, includeRemote: true }), ledger);
  };
}
