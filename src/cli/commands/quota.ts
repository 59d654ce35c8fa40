import type { Quota } from '../../api/audit-reports.ts';
import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { CommonOptions, OptionsOf } from '../declaration.ts';
import { printPage } from '../describe.ts';
import { printJson } from '../print.ts';
import type { QUOTA } from './quota.declaration.ts';

const COLUMNS = {
  TENANT: ({ tenant }: Quota) => tenant,
  'AT ONCE': ({ concurrency }: Quota) => `${concurrency ?? 'any'}`,
  'CPU-S AN HOUR': ({ cpuSeconds }: Quota) => `${cpuSeconds ?? 'any'}`,
};

export async function set([tenant]: [string], options: OptionsOf<typeof QUOTA.set>): Promise<void> {
  const { concurrency, cpuSeconds } = options;
  const quota = await withApi(options, (api) =>
    api.quotas.set(asApiInput({ tenant, concurrency, cpuSeconds })),
  );
  await (options.json ? printJson(quota) : printPage({ items: [quota], nextCursor: null }, false, COLUMNS));
}

export async function ls(_args: [], options: CommonOptions): Promise<void> {
  await printPage(await withApi(options, (api) => api.quotas.list()), options.json, COLUMNS);
}
