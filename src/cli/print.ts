import { write as writeWithCallback } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { OutputStream } from '../api/task.ts';
import { codeOf } from '../primitives/errors.ts';

const FULL_PIPE_RETRY_MS = 5;

const writeSome = promisify(writeWithCallback);

/** Writes asynchronously. `process.stdout` would block the event loop while a pipe is full, and stall our timers. */
export async function write(stream: OutputStream, data: Buffer | string): Promise<void> {
  for (let rest = Buffer.from(data); rest.length > 0; ) {
    try {
      const { bytesWritten } = await writeSome(stream === 'stdout' ? 1 : 2, rest);
      rest = rest.subarray(bytesWritten);
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') throw error;
      await sleep(FULL_PIPE_RETRY_MS);
    }
  }
}

/** Escapes control characters, so that a user's text cannot control the terminal or fake another line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Prints Cofferdam's own message on standard error. A failed write is ignored, as there is nowhere to report it. */
export function say(message: string): Promise<void> {
  const lines = message.split('\n').map((line) => `cofferdam: ${printable(line)}\n`);
  return write('stderr', lines.join('')).catch(() => {});
}

export const printLine = (text: string) => write('stdout', `${printable(text)}\n`);
export const printJson = (value: unknown) => write('stdout', `${JSON.stringify(value, null, 2)}\n`);

export function printTable(rows: string[][]): Promise<void> {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells)
    for (const [i, cell] of row.entries()) widths[i] = Math.max(widths[i] ?? 0, cell.length);
  const lines = cells.map((row) =>
    row
      .map((cell, i) => cell.padEnd(widths[i] ?? 0))
      .join('  ')
      .trimEnd(),
  );
  return write('stdout', lines.map((line) => `${line}\n`).join(''));
}
