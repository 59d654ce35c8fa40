import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { alertQuery } from '../api/queries.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { scopeToTenant } from './rights.ts';

export function alertsApi(by: Principal, { ledger }: ServiceParts): Api['alerts'] {
  return async (query = {}) => ledger.alerts.list(scopeToTenant(by, validate(alertQuery, query)));
}
