import type { Key } from '../../api/keys.ts';
import { asApiInput } from '../api-input.ts';
import { withApi } from '../connect.ts';
import type { CommonOptions, OptionsOf } from '../declaration.ts';
import { printPage } from '../describe.ts';
import { printJson, printLine, say } from '../print.ts';
import type { KEYS } from './keys.declaration.ts';

export async function create(_args: [], options: OptionsOf<typeof KEYS.create>): Promise<void> {
  const { name, tenant, admin, expiresIn } = options;
  const types = options.types?.split(/[\s,]+/).filter(Boolean);
  const key = await withApi(options, (api) => api.keys.create({ name, tenant, admin, types, expiresIn }));
  await (options.json ? printJson(key) : printLine(key.token));
  await say(`Made ${key.id} for the tenant ${key.tenant}. Keep the key: only its hash is stored.`);
  if (key.admin || key.types.includes('trusted') || key.types.includes('*')) {
    await say(
      "Whoever holds this key can run trusted tasks, which run as the server's OS user, with no sandbox.",
    );
  }
}

export async function ls(_args: [], options: OptionsOf<typeof KEYS.ls>): Promise<void> {
  const page = await withApi(options, (api) =>
    api.keys.list(asApiInput({ limit: options.limit, cursor: options.cursor })),
  );
  await printPage(page, options.json, {
    ID: (key) => key.id,
    NAME: (key) => key.name,
    TENANT: (key) => key.tenant,
    TYPES: (key) => key.types.join(','),
    RIGHTS: rightsOf,
    EXPIRES: (key) => key.expiresAt ?? '',
  });
}

function rightsOf(key: Key): string {
  if (key.revokedAt) return 'revoked';
  return key.admin ? 'admin' : 'tenant';
}

export async function revoke([id]: [string], options: CommonOptions): Promise<void> {
  const key = await withApi(options, (api) => api.keys.revoke(id));
  await (options.json ? printJson(key) : printLine(`${key.id}  revoked`));
}
