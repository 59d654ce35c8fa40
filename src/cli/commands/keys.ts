import type { PageQuery } from '../../api/api.ts';
import type { KeySpec } from '../../api/keys.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printPage } from '../describe.ts';
import { printJson, printLine, say } from '../print.ts';

type Options = CommonOptions & Omit<KeySpec, 'types'> & { types?: string };

export async function create(_args: [], options: Options): Promise<void> {
  const { name, tenant, admin, expiresIn } = options;
  const types = options.types?.split(/[\s,]+/).filter(Boolean);
  const key = await withApi(options, (api) => api.keys.create({ name, tenant, admin, types, expiresIn }));
  await (options.json ? printJson(key) : printLine(key.token));
  await say(`Made ${key.id} for the tenant ${key.tenant}. Keep the key: only its hash is stored.`);
  if (key.admin || key.types.includes('trusted') || key.types.includes('*')) {
    await say("Whoever holds it can run trusted tasks, which have no sandbox and the server's own account.");
  }
}

export async function ls(_args: [], options: CommonOptions & PageQuery): Promise<void> {
  const page = await withApi(options, (api) =>
    api.keys.list({ limit: options.limit, cursor: options.cursor }),
  );
  await printPage(page, options.json, {
    ID: (key) => key.id,
    NAME: (key) => key.name,
    TENANT: (key) => key.tenant,
    TYPES: (key) => key.types.join(','),
    RIGHTS: (key) => (key.revokedAt ? 'revoked' : key.admin ? 'admin' : 'tenant'),
    EXPIRES: (key) => key.expiresAt ?? '',
  });
}

export async function revoke([id]: [string], options: CommonOptions): Promise<void> {
  const key = await withApi(options, (api) => api.keys.revoke(id));
  await (options.json ? printJson(key) : printLine(`${key.id}  revoked`));
}
