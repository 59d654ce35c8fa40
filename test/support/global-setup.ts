import { startPostgres } from './servers.js';

/** One Postgres for all tests that do not stop it. Each has a schema of its own. */
export default async function setUp({ provide }) {
  const { url, certificate, remove } = await startPostgres({ fsync: 'off' });
  provide('postgres', { url, certificate });
  return remove;
}
