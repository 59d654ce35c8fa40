import type { Api } from '../api/api.ts';
import { quotaSchema } from '../api/audit-reports.ts';
import type { Principal } from '../api/keys.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { singlePage } from './single-page.ts';

export function quotasApi(by: Principal, { ledger }: ServiceParts): Api['quotas'] {
  return {
    set: async (quota) => ledger.usage.setQuota(by, validate(quotaSchema, quota)),
    list: async () => singlePage(await ledger.usage.quotas()),
  };
}
