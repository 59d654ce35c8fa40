/** Reads the manual, so that the tests run the very code that a reader would copy. */
import { readFileSync } from 'node:fs';
import { packagePath } from '../../src/package.ts';

const CODE_BLOCK = /^```(\w*)\n(.*?)^```$/gms;

export const readPage = (path) => readFileSync(packagePath(path), 'utf8');

export const withoutCodeBlocks = (markdown) => markdown.replace(CODE_BLOCK, '');

/** Gives the code blocks of one language, from the whole page or from the section with this `##` heading. */
export function codeBlocks(path, language, heading = undefined) {
  const page = readPage(path);
  const section = heading ? page.split(/^## /m).find((part) => part.startsWith(`${heading}\n`)) : page;
  const blocks = [...(section ?? '').matchAll(CODE_BLOCK)].filter((match) => match[1] === language);
  if (blocks.length === 0)
    throw new Error(`${path} has no ${language} block under "${heading ?? 'any heading'}".`);
  return blocks.map((match) => match[2]);
}
