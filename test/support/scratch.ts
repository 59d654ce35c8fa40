import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';

export const makeDir = () => mkdtempSync(join(tmpdir(), 'cofferdam-test-'));

/** Makes a folder that is removed when the test ends. */
export function scratchDir() {
  const directory = makeDir();
  onTestFinished(() => removeTree(directory));
  return directory;
}
