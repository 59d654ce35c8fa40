import { type CommonOptions, withApi } from '../connect.ts';
import { printJson, printLine } from '../print.ts';

export default async function keysRevoke([id]: [string], options: CommonOptions): Promise<void> {
  const key = await withApi(options, (api) => api.keys.revoke(id));
  await (options.json ? printJson(key) : printLine(`${key.id}  revoked`));
}
