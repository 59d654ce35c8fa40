import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { removeTree } from '../../src/runtimes/shared/local/remove-tree.ts';

export const makeDir = () => mkdtempSync(join(tmpdir(), 'cofferdam-test-'));

/** A folder that lasts as long as the test. */
export function scratchDir() {
  const directory = makeDir();
  onTestFinished(() => removeTree(directory));
  return directory;
}
