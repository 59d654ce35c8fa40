/** Reads /proc and /sys. A process may vanish at any moment, so a failed read gives an empty result. */
import { readdirSync, readFileSync } from 'node:fs';

export function readText(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

export function namesIn(directory: string): string[] {
  try {
    return readdirSync(directory);
  } catch {
    return [];
  }
}

/** Returns the number after `key` in a text of `key value` or `key: value` lines. */
export function numberAfter(text: string, key: string): number | undefined {
  const match = new RegExp(`^${key}:?\\s+(\\d+)`, 'm').exec(text);
  return match ? Number(match[1]) : undefined;
}

export const numbersIn = (path: string) => readText(path).split(/\s+/).filter(Boolean).map(Number);

export function childrenOf(pid: number): number[] {
  return namesIn(`/proc/${pid}/task`).flatMap((thread) => numbersIn(`/proc/${pid}/task/${thread}/children`));
}

export function descendantsOf(pid: number): number[] {
  const found = new Set(childrenOf(pid));
  for (const parent of found) for (const child of childrenOf(parent)) found.add(child);
  return [...found];
}

/** Linux counts CPU time in hundredths of a second on every architecture that Node runs on. */
const TICK_MS = 10;

export function statOf(pid: number) {
  const text = readText(`/proc/${pid}/stat`);
  if (!text) return undefined;
  // A process chooses the name in brackets, which may hold any character, so the fields are counted after it.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  // The columns are numbered as in proc(5), where the first one after the name is 3.
  const at = (column: number) => Number(fields[column - 3]);
  return {
    isZombie: fields[0] === 'Z',
    ownCpuMs: (at(14) + at(15)) * TICK_MS,
    reapedCpuMs: (at(16) + at(17)) * TICK_MS,
    threads: at(20),
    startedAt: at(22),
  };
}

/** Tries each thread of the process in turn, since the first thread may have exited while others run on. */
function readKibibytes(pid: number, file: string, key: string): number | undefined {
  for (const thread of namesIn(`/proc/${pid}/task`)) {
    const amount = numberAfter(readText(`/proc/${pid}/task/${thread}/${file}`), key);
    if (amount !== undefined) return amount;
  }
  return undefined;
}

export const residentBytes = (pid: number) => 1024 * (readKibibytes(pid, 'status', 'VmRSS') ?? 0);

/**
 * Returns a process's memory, with each shared page divided among the processes that use it (PSS). This is slow,
 * because the kernel walks the page tables for it.
 */
export function proportionalBytes(pid: number): number {
  const amount = readKibibytes(pid, 'smaps_rollup', 'Pss');
  return amount === undefined ? residentBytes(pid) : 1024 * amount;
}

/** Returns undefined if none of the processes can be read. */
export function diskIoOf(pids: number[]): { diskReadBytes: number; diskWriteBytes: number } | undefined {
  const counts = pids.map((pid) => readText(`/proc/${pid}/io`)).filter(Boolean);
  const total = (key: string) => counts.reduce((sum, text) => sum + (numberAfter(text, key) ?? 0), 0);
  return counts.length > 0
    ? { diskReadBytes: total('read_bytes'), diskWriteBytes: total('write_bytes') }
    : undefined;
}

export function signalIfAlive(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}
