import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { activityQuery, usageQuery } from '../api/queries.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { scopeToTenant } from './rights.ts';

export function usageApi(by: Principal, { ledger }: ServiceParts): Api['usage'] {
  return async (query = {}) => ledger.usage.hourly(scopeToTenant(by, validate(usageQuery, query)));
}

export function activityApi(by: Principal, { ledger }: ServiceParts): Api['activity'] {
  return async (query = {}) => ledger.usage.activity(scopeToTenant(by, validate(activityQuery, query)));
}
