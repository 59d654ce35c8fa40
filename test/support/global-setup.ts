import { startPostgres } from './servers.js';

/** Starts the Postgres that all tests share, except those that stop their server. Each test uses its own schema. */
export default async function setUp({ provide }) {
  const { url, certificate, remove } = await startPostgres({ fsync: 'off' });
  provide('postgres', { url, certificate });
  return remove;
}
