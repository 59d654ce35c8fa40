import type { KeySpec } from '../../tasks/keys.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printJson, printLine, say } from '../print.ts';

type Options = CommonOptions & Omit<KeySpec, 'types'> & { types?: string };

export default async function keysCreate(_args: [], options: Options): Promise<void> {
  const { name, tenant, admin } = options;
  const types = options.types?.split(/[\s,]+/).filter(Boolean);
  const key = await withApi(options, (api) => api.keys.create({ name, tenant, admin, types }));
  await (options.json ? printJson(key) : printLine(key.token));
  await say(`Made ${key.id} for the tenant ${key.tenant}. Keep the key: only its hash is stored.`);
  if (key.admin || key.types.includes('trusted') || key.types.includes('*')) {
    await say("Whoever holds it can run trusted tasks, which have no sandbox and the server's own account.");
  }
}
