import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { failingHandler } from '../support/plane.ts';
import { serve } from '../support/server.ts';
import { shareBrowser, VIEWS } from './browser.ts';

const { open, signIn } = shareBrowser();

const WAIT = { wait: '50s' };

async function listen() {
  const server = createServer((_request, reply) => reply.end('hello'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return `127.0.0.1:${server.address().port}`;
}

test('the link that serve prints signs in, and leaves the key in no URL and no log', async () => {
  const server = await cliUser().serve({ LOG_LEVEL: 'debug' });
  const [link] = /http\S+sign-in\S+/.exec(server.text('stderr'));
  const { page, requests, shows, click } = await open(link);
  await shows(/Admin key.*Overview.*ledger/s);

  const { key } = JSON.parse(await page.evaluate(() => localStorage['cofferdam.session']));
  const devtools = await page.context().newCDPSession(page);
  const { entries } = await devtools.send('Page.getNavigationHistory');
  expect(entries.map(({ url }) => url)).toEqual(['about:blank', `${server.url}/#/`]);
  expect(requests.filter((url) => !url.startsWith(server.url) || url.includes('cfd_'))).toEqual([]);
  expect(server.text('stdout') + server.text('stderr')).not.toContain(key);

  await click('Sign out');
  const headers = { authorization: `Bearer ${key}` };
  await expect.poll(async () => (await fetch(`${server.url}/api/v1/whoami`, { headers })).status).toBe(401);
  await page.goto(link);
  await shows(/This link has been used.*cofferdam dashboard/);
});

test("a snippet's output arrives while it runs, and it can be cancelled", async () => {
  const server = await serve();
  const { page, visit, shows, text, confirm } = await signIn(server);
  await visit('run');
  await page.getByLabel('Language').selectOption('Shell');
  await page.getByLabel('Code').fill('for i in $(seq 9999); do echo "\x1b[1mtick $i"; sleep 0.2; done');
  await page.keyboard.press('Control+Enter');

  await shows(/^tick 1$/m, 'Output');
  const seen = (await text('Output')).match(/tick/g).length;
  await shows(`tick ${seen + 1}\n`, 'Output');
  const lines = (await page.getByRole('log').innerText()).trimEnd().split('\n');
  expect(lines).toEqual(lines.map((_, index) => `tick ${index + 1}`));

  await confirm(`Cancel ${(await server.client.list()).items[0].id}`);
  await shows(/Outcome\s+cancelled\s+Isolation\s+container/, 'Result');
});

test("a handler's log, and what it threw, show as text", async () => {
  const server = await serve({}, (plane) =>
    plane.register('email', (_payload, { logger }) => {
      logger.info({ to: 'ada' }, 'sending');
      throw new TypeError('<b>not sent</b>', { cause: new Error('the mailbox is full') });
    }),
  );
  await server.client.submit({ id: 'a', type: 'email', maxRetries: 0 }, WAIT);
  const { visit, shows } = await signIn(server);
  await visit('tasks/a');
  await shows(/TypeError: <b>not sent<\/b>\n +at .*Caused by Error: the mailbox is full/s, 'Thrown');
  await shows("INFO sending { to: 'ada' }", 'Output');
});

test('dead tasks are retried, one or all, and each attempt has its place in the timeline', async () => {
  let handler = failingHandler('the mailbox is full');
  const server = await serve({}, (plane) => plane.register('email', () => handler()));
  const specs = ['a', 'b', 'c', 'd'].map((id) => ({ id, queue: id === 'd' ? 'other' : 'mail' }));
  await server.client.submitAll(
    specs.map((spec) => ({ ...spec, type: 'email', maxRetries: 0 })),
    WAIT,
  );
  handler = () => 'sent';

  const { visit, shows, click, confirm } = await signIn(server);
  await visit('tasks/a');
  await click('Retry a');
  await shows('"sent"', 'Returned value');
  await shows(/Attempt 2\s+completed.*Attempt 1\s+dead.*the mailbox is full/s, 'Timeline');

  await visit('tasks?state=dead&queue=mail');
  await confirm('Retry all');
  await shows(/No task matches.*Queued 2 tasks again/s);
  expect((await server.client.list({ state: 'dead' })).items).toMatchObject([{ id: 'd' }]);
});

test('the overview sees a breaker open, closes it, and pauses and resumes a queue', async () => {
  const server = await serve({ breaker: { threshold: 2, timeout: '1h' } }, (plane) =>
    plane.register('email', failingHandler(), { service: 'smtp' }),
  );
  const { page, shows, click } = await signIn(server);
  await shows(/leader/, 'Replicas');
  await server.client.submitAll(Array(2).fill({ type: 'email', maxRetries: 0 }), WAIT);
  await shows(/service:smtp\s+open/, 'Breakers');
  await click('Reset service:smtp');
  await shows(/service:smtp\s+closed/, 'Breakers');
  await shows(/100% of attempts\s+2\s+attempts failed/, 'Failures');

  await page.getByLabel('Queue to pause').fill('mail');
  await page.keyboard.press('Enter');
  await shows(/mail\s+paused/, 'Queues');
  await click('Resume mail');
  await shows('No task is waiting', 'Queues');
});

test('markup in output, ids, metadata and files stays text', async () => {
  const markup = `<script>window.ran=1</script><img src=x onerror="window.ran=1">`;
  const id = `${markup}/../?#%41 \u202e`;
  const name = '<img src=x onerror=alert(1)> #?.html';
  const server = await serve();
  const spec = { id, files: { [name]: markup }, outputs: ['*.html'], metadata: { [markup]: markup } };
  await server.run(['sh', '-c', 'echo "$0"; echo "$0" >&2', markup], spec);

  const { page, faults, visit, shows, text, download, click } = await signIn(server);
  const injected = () => page.evaluate(() => [window.ran, document.querySelector('main script, main img')]);
  await visit('audit?action=submit');
  await click(`${(await server.trail(id))[0].sequence}`);
  await shows(/"metadata": {\s+"<script>/);
  expect(await injected()).toEqual([undefined, null]);
  await visit('tasks');
  expect(await injected()).toEqual([undefined, null]);

  await page.getByRole('link', { name: markup }).click();
  await expect.poll(() => page.getByRole('log').allInnerTexts()).toEqual([`${markup}\n`, `${markup}\n`]);
  expect(await page.locator('h1').innerText()).toBe(id.replace('\u202e', '\\u202e'));
  expect(await text('Metadata')).toContain(JSON.stringify(markup));
  const file = await download(`Download ${name}`);
  expect([file.name, `${file.bytes}`]).toEqual([expect.stringMatching(/\.html$/), markup]);
  expect([await injected(), page.context().pages().length, faults]).toEqual([[undefined, null], 1, []]);

  // Even if the page's own code inserted markup, the content security policy would stop it.
  const insertion = page.evaluate((html) => document.body.insertAdjacentHTML('beforeend', html), markup);
  await expect(insertion).rejects.toThrow('TrustedHTML');
  await expect.poll(() => faults.splice(0)).not.toEqual([]);
});

test("a task's connections show, and the audit log can be filtered, exported and verified", async () => {
  const allowed = await listen();
  const denied = await listen();
  const server = await serve({ egress: { internal: [allowed] } });
  await server.run(`curl -s --noproxy '' http://${allowed} http://${denied}`, { id: 'fetch' });
  await server.client.schedules.set({
    id: 'yearly',
    cron: '0 0 1 1 *',
    task: { type: 'trusted', cmd: 'true' },
  });

  const { page, visit, shows, click, confirm, download } = await signIn(server);
  await visit('tasks/fetch');
  await shows(new RegExp(`${allowed}\\s+allowed`), 'Connections');
  await shows(new RegExp(`${denied}\\s+denied`), 'Connections');

  await visit('audit');
  await page.getByLabel('Action').selectOption('connect');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(2);
  const lines = `${(await download('Export JSON Lines')).bytes}`.trim().split('\n');
  expect(lines.map((line) => JSON.parse(line).status).sort()).toEqual(['refused', 'success']);
  await click('Verify now');
  await shows(/verified\s+Events 1 to \d+ are as they were sealed/, 'Integrity');

  await visit('schedules');
  await confirm('Delete yearly');
  await shows('No schedules yet');
});

test("on a phone, by keyboard, a tenant's key sees only that tenant, until it is revoked", async () => {
  const server = await serve({}, (plane) => plane.register('job', () => {}));
  const key = await server.client.keys.create({ tenant: 'acme', types: ['job', 'untrusted'] });
  const ours = { id: `ours-${'long'.repeat(40)}`, type: 'job' };
  await server.http('POST', '/api/v1/tasks?wait=50s', { key: key.token, body: ours });
  await (await server.tenant('rival', { types: ['job'] })).submit({ id: 'theirs', type: 'job' }, WAIT);

  const { page, visit, shows, text } = await open(server.url, { viewport: { width: 360, height: 700 } });
  await shows('Sign in');
  await page.keyboard.press('Tab');
  await page.keyboard.type('wrong\n');
  await shows('The key is unknown');
  await page.getByLabel('API key').fill(` ${key.token} `);
  await page.keyboard.press('Enter');
  await shows(/^1\s+attempts ended/m, 'Throughput');
  expect(await page.evaluate(() => [document.activeElement.tagName, localStorage.length])).toEqual(['H1', 0]);

  for (const view of [...VIEWS, `tasks/${ours.id}`]) {
    await visit(view);
    expect(await text(), view).not.toMatch(/rival|theirs|Breakers|Try again/);
    expect(await page.evaluate(() => document.documentElement.scrollWidth), view).toBe(360);
  }
  await visit('usage');
  await shows(/acme\s+1\s/, 'By tenant');
  await visit('tasks/theirs');
  await shows('The tenant acme has no such task');
  await visit('usage?tenant=rival');
  await shows('only an admin key may name another');

  await server.client.keys.revoke(key.id);
  await visit('tasks');
  await shows(/revoked. Sign in again/);
});

test('the page stops polling while hidden, shows a notice while disconnected, and keeps its theme', async () => {
  const server = await serve();
  const { page, requests, visit, shows, text, click, setHidden } = await signIn(server);
  await page.clock.install();
  await setHidden(true);
  await visit('tasks');
  const before = requests.length;
  await page.clock.runFor('10:00');
  await server.submit('true', { id: 'news', delay: '1h' });
  expect(requests.slice(before)).toEqual([]);
  await setHidden(false);
  await shows('news');

  await page.context().setOffline(true);
  await page.clock.runFor('00:05');
  await shows(/Disconnected.*news/s);
  await page.context().setOffline(false);
  await page.clock.runFor('00:05');
  await expect.poll(text).not.toContain('Disconnected');

  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await click('Switch between light and dark');
  await page.reload();
  await shows('news');
  expect(await background()).not.toBe(light);
});
