import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { printPage } from '../describe.ts';
import type { USAGE } from './usage.declaration.ts';

export async function usage(_args: [], options: OptionsOf<typeof USAGE.usage>): Promise<void> {
  const { tenant, since = '24h', until, limit, cursor } = options;
  const page = await withApi(options, (api) =>
    api.usage(asApiInput({ tenant, since, until, limit, cursor })),
  );
  await printPage(page, options.json, {
    HOUR: ({ hour }) => hour,
    TENANT: ({ tenant }) => tenant,
    ATTEMPTS: ({ count }) => `${count}`,
    'CPU-S': ({ cpuSeconds }) => cpuSeconds.toFixed(1),
    'MB-S': ({ memorySeconds }) => memorySeconds.toFixed(0),
    USD: ({ costUsd }) => costUsd.toFixed(6),
  });
}
