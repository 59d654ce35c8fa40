import { CofferdamError } from '../../primitives/errors.ts';
import { LINK_MINUTES, makeLink } from '../../server/dashboard/link.ts';
import { findServer } from '../../settings/data-dir.ts';
import { clientFor, configFor } from '../connect.ts';
import type { OptionsOf } from '../declaration.ts';
import { printJson, printLine, say } from '../print.ts';
import type { DASHBOARD } from './dashboard.declaration.ts';

export async function dashboard(_args: [], options: OptionsOf<typeof DASHBOARD.dashboard>): Promise<void> {
  const { tenant } = options;
  const config = await configFor(options);
  const url = config.url ?? findServer(config.dataDir)?.url;
  if (!url) {
    const message = `No server is running on ${config.dataDir}. Start "cofferdam serve", or set COFFERDAM_URL.`;
    throw new CofferdamError('unavailable', message);
  }
  const { keys } = await clientFor(config);
  const link = await makeLink(keys, url, tenant === undefined ? undefined : { tenant });
  await (options.json ? printJson(link) : printLine(link.url));
  await say(
    `The link signs in once, as ${tenant ? `the tenant ${tenant}` : 'an admin'}, within ${LINK_MINUTES} minutes.`,
  );
}
