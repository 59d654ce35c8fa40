import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/package.ts';
import { readPage, withoutCodeBlocks } from './pages.ts';

const filesUnder = (folder) =>
  readdirSync(packagePath(folder), { recursive: true })
    .map((path) => join(folder, path))
    .filter((path) => statSync(packagePath(path)).isFile());

const PAGES = [
  ...readdirSync(packagePath('')),
  ...['docs', 'deploy', 'examples', 'tools'].flatMap(filesUnder),
].filter((path) => path.endsWith('.md') && !path.includes('node_modules'));

const proseOf = (page) => withoutCodeBlocks(readPage(page));

/** Gives the anchors that GitHub makes from a page's headings. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replaceAll(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

function relativeLinksOf(page) {
  return [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(
    ([text, path, anchor]) => ({
      text,
      target: path ? join(dirname(page), path) : page,
      anchor,
    }),
  );
}

function resolves({ target, anchor }) {
  return existsSync(packagePath(target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

test.each(PAGES)('every relative link and anchor in %s resolves', (page) => {
  expect(relativeLinksOf(page).filter((link) => !resolves(link))).toEqual([]);
});

test('the index links to every page of the manual', () => {
  const linked = ['docs/README.md', ...relativeLinksOf('docs/README.md').map(({ target }) => target)];
  expect(PAGES.filter((page) => page.startsWith('docs/') && !linked.includes(page))).toEqual([]);
});

test('no table has an empty heading or cell', () => {
  const rows = PAGES.flatMap((page) => proseOf(page).match(/^\|(.*\|)? +\|.*/gm) ?? []);
  expect(rows).toEqual([]);
});

test('every page that src/ or deploy/ names exists', () => {
  const missing = ['src', 'deploy'].flatMap(filesUnder).flatMap((file) => {
    const named = readPage(file).match(/(?<![\w/])docs\/[\w/-]+\.md/g) ?? [];
    return named.filter((page) => !existsSync(packagePath(page))).map((page) => `${file}: ${page}`);
  });
  expect(missing).toEqual([]);
});
