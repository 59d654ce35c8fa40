import type { UsageQuery } from '../../api/api.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printPage } from '../describe.ts';

export default async function usage(_args: [], options: CommonOptions & UsageQuery): Promise<void> {
  const { tenant, since = '24h', until, limit, cursor } = options;
  await printPage(
    await withApi(options, (api) => api.usage({ tenant, since, until, limit, cursor })),
    options.json,
    {
      HOUR: ({ hour }) => hour,
      TENANT: ({ tenant }) => tenant,
      ATTEMPTS: ({ count }) => `${count}`,
      'CPU-S': ({ cpuSeconds }) => cpuSeconds.toFixed(1),
      'MB-S': ({ memorySeconds }) => memorySeconds.toFixed(0),
      USD: ({ costUsd }) => costUsd.toFixed(6),
    },
  );
}
