import { beforeAll, vi } from 'vitest';
import { readText } from '../../src/runtimes/shared/local/procfs.ts';
import { boxProcesses } from './processes.ts';

function checkNothingIsLeft() {
  const left = boxProcesses().map((pid) => readText(`/proc/${pid}/cmdline`).replaceAll('\0', ' '));
  if (left.length > 0) throw new Error(`This file left processes running:\n${left.join('\n')}`);
}

// Files share a worker, so a process that one of them leaves would fail whichever happens to run next.
// An `afterAll` would run too soon, before the clean-up functions that the file's own `beforeAll` hooks return.
beforeAll(() => () => vi.waitFor(checkNothingIsLeft, 10_000));
