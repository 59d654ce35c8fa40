import { afterAll, vi } from 'vitest';
import { readText } from '../../src/runtimes/local/procfs.ts';
import { boxProcesses } from './processes.ts';

// Files share a worker, so a process that one of them leaves would fail whichever happens to run next.
afterAll(() =>
  vi.waitFor(() => {
    const left = boxProcesses().map((pid) => readText(`/proc/${pid}/cmdline`).replaceAll('\0', ' '));
    if (left.length > 0) throw new Error(`This file left processes running:\n${left.join('\n')}`);
  }, 10_000),
);
