import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../src/package.ts';
import { scratchDir } from './support/scratch.ts';

test.each([
  ['src/worker/a.ts', "import { b } from '../ledger/b.ts';", ''],
  ['src/runtimes/gvisor/a.ts', "import { b } from '../bubblewrap/b.ts';", ''],
  ['src/ledger/a.ts', "import type { B } from '../worker/b.ts';", 'is above it'],
  ['src/ledger/a.ts', "await import(\n  '../cli/b.ts'\n);", 'is above it'],
  [
    'src/runtimes/kubernetes/a.ts',
    "export * from '../bubblewrap/b.ts';",
    'belongs to the runtime bubblewrap',
  ],
  ['src/unlisted/a.ts', '', 'is in no layer'],
])('the check of layers judges %s with %j', (file, text, problem) => {
  const root = scratchDir();
  cpSync(packagePath('docs/architecture.md'), join(root, 'docs/architecture.md'));
  mkdirSync(dirname(join(root, file)), { recursive: true });
  writeFileSync(join(root, file), text);
  const { status, stderr } = spawnSync(process.execPath, [packagePath('tools/check-layers.js'), root], {
    encoding: 'utf8',
  });
  expect({ status, stderr }).toEqual({ status: problem ? 1 : 0, stderr: expect.stringContaining(problem) });
});
