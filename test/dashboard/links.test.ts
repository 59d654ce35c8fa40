import { expect, test } from 'vitest';
import { makeLink } from '../../src/server/dashboard/link.ts';
import { cliUser } from '../support/cli.ts';
import { serve } from '../support/server.ts';
import { newCluster } from '../support/stores.ts';

const tokenOf = (link) => link.split('/').at(-1);
const redeem = ({ url }, token) =>
  fetch(`${url}/sign-in`, { method: 'POST', body: JSON.stringify({ token }) });

test('when many requests on two replicas race for one link, exactly one gets a key', async () => {
  const { settings } = newCluster();
  const replicas = [await serve({ ...settings, role: 'api' }), await serve({ ...settings, role: 'api' })];
  const [{ client, url, http }] = replicas;
  const token = tokenOf((await makeLink(client.keys, url)).url);
  expect((await http('GET', '/api/v1/whoami', { key: token })).status).toBe(401);

  const replies = await Promise.all(
    Array.from({ length: 12 }, (_, index) => redeem(replicas[index % 2], token)),
  );
  expect(replies.map(({ status }) => status).sort()).toEqual([201, ...Array(11).fill(401)]);
  const key = await replies.find(({ ok }) => ok).json();
  expect(Date.parse(key.expiresAt) - Date.parse(key.createdAt)).toBe(12 * 3_600_000);
  expect((await http('GET', '/api/v1/keys', { key: key.token })).status).toBe(200);
});

test('an ordinary key, an expired link and a revoked link cannot be traded for a key', async () => {
  const server = await serve();
  const { keys } = server.client;
  const ordinary = await keys.create({ expiresIn: '1h' });
  const expired = await keys.create({ name: 'sign-in link', expiresIn: '1ms' });
  const revoked = await keys.create({ name: 'sign-in link' });
  await keys.revoke(revoked.id);
  await expect.poll(Date.now).toBeGreaterThan(Date.parse(expired.expiresAt) + 1);
  for (const { token } of [ordinary, expired, revoked])
    expect((await redeem(server, token)).status).toBe(401);
  expect((await redeem(server, 7)).status).toBe(422);
  expect((await redeem(server, 'x'.repeat(2000))).status).toBe(413);
  await expect.poll(async () => (await server.client.audit({ action: 'sign_in' })).items).not.toEqual([]);
});

test("the command prints a link, which may be a tenant's", async () => {
  const { cli, json, serve } = cliUser();
  expect((await cli(['dashboard'])).stderr).toContain('No server is running');
  const server = await serve();
  const { url } = await json('dashboard', '--tenant', 'acme');
  expect(await (await redeem(server, tokenOf(url))).json()).toMatchObject({ tenant: 'acme', admin: false });
});

test('a server that other machines can reach prints no link into a pipe', async () => {
  const server = await cliUser().serve({ HOST: '0.0.0.0' });
  await server.printed('"cofferdam dashboard" prints a link');
  expect(server.text('stdout') + server.text('stderr')).not.toContain('cfd_');
});

test('the page is cached by its hash, and a worker does not serve it', async () => {
  const { http } = await serve();
  const worker = await serve({ role: 'worker' });
  const { headers } = await http('GET', '/', { key: '' });
  expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'self';/);
  expect((await http('GET', '/', { headers: { 'if-none-match': headers.get('etag') } })).status).toBe(304);
  expect([(await worker.http('GET', '/')).status, (await redeem(worker, 'x')).status]).toEqual([404, 404]);
});
