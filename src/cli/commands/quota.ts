import type { Quota, QuotaSpec } from '../../api/audit-reports.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printPage } from '../describe.ts';
import { printJson } from '../print.ts';

const COLUMNS = {
  TENANT: ({ tenant }: Quota) => tenant,
  'AT ONCE': ({ concurrency }: Quota) => `${concurrency ?? 'any'}`,
  'CPU-S AN HOUR': ({ cpuSeconds }: Quota) => `${cpuSeconds ?? 'any'}`,
};

export async function set([tenant]: [string], options: CommonOptions & QuotaSpec): Promise<void> {
  const { concurrency, cpuSeconds } = options;
  const quota = await withApi(options, (api) => api.quotas.set({ tenant, concurrency, cpuSeconds }));
  await (options.json ? printJson(quota) : printPage({ items: [quota], nextCursor: null }, false, COLUMNS));
}

export async function ls(_args: [], options: CommonOptions): Promise<void> {
  await printPage(await withApi(options, (api) => api.quotas.list()), options.json, COLUMNS);
}
