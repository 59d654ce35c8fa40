import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { makeLink } from '../../src/server/dashboard/link.ts';

const OFFLINE_FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export const VIEWS = ['', 'tasks', 'run', 'sandboxes', 'schedules', 'audit', 'usage'];

function findChromium() {
  const found = process.env.PATH.split(delimiter)
    .flatMap((directory) =>
      ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(directory, name)),
    )
    .find(existsSync);
  if (!found) throw new Error('Chromium is not on PATH. "sh tools/setup.sh --tests" installs it.');
  return found;
}

/** Starts one Chromium for all the tests of a file. `open` and `signIn` each use a new browser profile. */
export function shareBrowser() {
  const shared = {};
  beforeAll(async () => {
    shared.browser = await chromium.launch({ executablePath: findChromium(), args: OFFLINE_FLAGS });
  });
  afterAll(() => shared.browser?.close());

  async function open(link, options = {}) {
    const context = await shared.browser.newContext({ reducedMotion: 'reduce', ...options });
    const page = await context.newPage();
    const requests = [];
    const faults = [];
    page.on('request', (request) => requests.push(request.url()));
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('console', (line) => {
      if (/Content Security|Trusted/.test(line.text())) faults.push(line.text());
    });
    onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    await page.goto(link);
    return { page, requests, faults, ...pageActions(page) };
  }

  async function signIn({ client, url }, { rights = undefined, ...options } = {}) {
    const tab = await open((await makeLink(client.keys, url, rights)).url, options);
    await tab.shows(/(Admin|Tenant) key/);
    return tab;
  }
  return { open, signIn };
}

function pageActions(page) {
  const click = (name) => page.getByRole('button', { name, exact: true }).click();
  const text = (card = undefined) =>
    (card ? page.getByRole('region', { name: card, exact: true }) : page.locator('body')).innerText();
  return {
    click,
    text,
    shows: (pattern, card = undefined) => expect.poll(() => text(card)).toMatch(pattern),
    /** Goes to a view, and waits until all of it has loaded. */
    async visit(place) {
      await page.evaluate(async (hash) => {
        location.hash = hash;
        await new Promise((drawn) => setTimeout(() => requestAnimationFrame(drawn)));
      }, `#/${place}`);
      await page.waitForFunction(() => !document.querySelector('.loading'));
    },
    /** A headless tab is never hidden, so the page is only told that it is. */
    setHidden: (isHidden) =>
      page.evaluate((value) => {
        Object.defineProperty(document, 'hidden', { value, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'));
      }, isHidden),
    async confirm(name) {
      await click(name);
      await click(/^Yes/);
    },
    async download(button) {
      const [file] = await Promise.all([page.waitForEvent('download'), click(button)]);
      return { name: file.suggestedFilename(), bytes: await buffer(await file.createReadStream()) };
    },
  };
}
