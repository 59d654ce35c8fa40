import type { PageQuery } from '../../tasks/api.ts';
import { type CommonOptions, withApi } from '../connect.ts';
import { printPage } from '../describe.ts';

export default async function keysLs(_args: [], options: CommonOptions & PageQuery): Promise<void> {
  const page = await withApi(options, (api) =>
    api.keys.list({ limit: options.limit, cursor: options.cursor }),
  );
  await printPage(page, options.json, {
    ID: (key) => key.id,
    NAME: (key) => key.name,
    TENANT: (key) => key.tenant,
    TYPES: (key) => key.types.join(','),
    RIGHTS: (key) => (key.revokedAt ? 'revoked' : key.admin ? 'admin' : 'tenant'),
  });
}
