import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { printPage } from '../describe.ts';
import type { ALERTS } from './alerts.declaration.ts';

export async function alerts(_args: [], options: OptionsOf<typeof ALERTS.alerts>): Promise<void> {
  const { tenant, open, limit, cursor } = options;
  const page = await withApi(options, (api) => api.alerts(asApiInput({ tenant, open, limit, cursor })));
  await printPage(page, options.json, {
    OPENED: ({ openedAt }) => openedAt,
    STATE: ({ resolvedAt }) => (resolvedAt ? 'resolved' : 'open'),
    TENANT: ({ tenant }) => tenant,
    RULE: ({ rule }) => rule,
    MESSAGE: ({ message }) => message,
  });
}
