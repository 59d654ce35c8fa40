import { expect, test } from 'vitest';
import { shareBrowser, VIEWS } from '../dashboard/browser.ts';
import { serve } from '../support/server.ts';

const { signIn } = shareBrowser();

const TASKS = 100_000;
const LINES = 1_400_000;

test('with 100,000 tasks and a 10 MB log, each view asks for little and draws little', async () => {
  const server = await serve({}, (plane) => plane.register('job', () => {}, { slots: 200 }));
  const { client } = server;
  await client.queues.pause('held');
  for (let first = 0; first < TASKS; first += 1000) {
    // One batch in five is run, so that there is history as well as a backlog.
    const isRun = first % 5000 === 0;
    const queue = isRun ? 'default' : 'held';
    const specs = Array.from({ length: 1000 }, (_, index) => ({
      id: `job-${first + index}`,
      type: 'job',
      queue,
    }));
    await client.submitAll(specs, isRun ? { wait: '2m' } : {});
  }
  const log = (await server.run(`seq ${LINES}`, { id: 'loud' })).bytes;
  expect(log.length).toBeGreaterThan(10_000_000);

  const { page, visit, shows, download, setHidden } = await signIn(server);
  // In a hidden tab, a view loads once and does not poll, so what is counted does not depend on the machine's speed.
  await setHidden(true);
  async function costOf(place) {
    await visit('nowhere');
    const replies = [];
    const count = (response) => {
      if (response.request().resourceType() === 'fetch') replies.push(response.request().sizes());
    };
    page.on('response', count);
    await visit(place);
    page.off('response', count);
    const sizes = await Promise.all(replies);
    return {
      requests: sizes.length,
      bytes: sizes.reduce((total, { responseBodySize }) => total + responseBodySize, 0),
      nodes: await page.locator('*').count(),
      characters: await page.evaluate(() => document.body.textContent.length),
    };
  }

  const filtered = ['tasks?state=completed', 'tasks?search=job-0', 'audit?action=execute', 'usage?span=30d'];
  for (const place of [...VIEWS, ...filtered, 'tasks/job-0', 'tasks/loud']) {
    const cost = await costOf(place);
    expect(cost.requests, place).toBeLessThanOrEqual(6);
    expect(cost.bytes, place).toBeLessThan(300_000 + (place === 'tasks/loud' ? log.length : 0));
    expect(cost.nodes, place).toBeLessThan(1500);
    expect(cost.characters, place).toBeLessThan(30_000);
    expect(await page.getByRole('alert').count(), place).toBe(0);
  }
  await shows(new RegExp(`of which this is the end.*\n${LINES}\n?$`, 's'), 'Output');
  expect((await download('Download stdout')).bytes.equals(log)).toBe(true);

  await setHidden(false);
  await visit('');
  await shows(/held\s+paused\s+80,000/, 'Queues');
  await visit('tasks');
  await page.getByRole('link', { name: 'Next' }).click();
  await shows(/job-99950\s.*job-99901\s.*Page 2/s);
  await page.getByLabel('Search').fill('JOB-1234');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(11);
});
