import type { AlertQuery } from '../../api/api.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printPage } from '../describe.ts';

export default async function alerts(_args: [], options: CommonOptions & AlertQuery): Promise<void> {
  const { tenant, open, limit, cursor } = options;
  await printPage(
    await withApi(options, (api) => api.alerts({ tenant, open, limit, cursor })),
    options.json,
    {
      OPENED: ({ openedAt }) => openedAt,
      STATE: ({ resolvedAt }) => (resolvedAt ? 'resolved' : 'open'),
      TENANT: ({ tenant }) => tenant,
      RULE: ({ rule }) => rule,
      MESSAGE: ({ message }) => message,
    },
  );
}
