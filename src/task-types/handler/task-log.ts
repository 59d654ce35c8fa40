import { inspect } from 'node:util';
import { truncateToBytes } from '../../primitives/bytes.ts';
import type { Logger } from '../../primitives/logger.ts';
import { KiB, MiB } from '../../primitives/units.ts';
import type { AttemptContext } from '../processor.ts';

/** Lines are joined into pieces of this size, because a Buffer for each would cost more than its text. */
const PIECE_BYTES = 64 * KiB;
/** A handler cannot be made to wait, so its log is cut off once the ledger is this far behind. */
const MAX_BACKLOG_BYTES = 16 * MiB;

const INSPECT_OPTIONS = { depth: 5, breakLength: Infinity, compact: true, maxStringLength: null };

/** Turns what a handler logs into the `stdout` of its attempt, up to the output limit. */
export class TaskLog {
  isTruncated = false;
  readonly #output: AttemptContext['output'];
  #remainingBytes: number;
  #text = '';
  #textBytes = 0;
  #backlogBytes = 0;
  #immediate?: NodeJS.Immediate;
  #isClosed = false;

  constructor(output: AttemptContext['output'], maxBytes: number) {
    this.#output = output;
    this.#remainingBytes = maxBytes;
  }

  write(level: keyof Logger, fields: unknown, message?: unknown): void {
    if (this.#isClosed || this.isTruncated) return;
    const line = formatLine(level, fields, message);
    const lineBytes = Buffer.byteLength(line);
    const room = Math.max(0, Math.min(this.#remainingBytes, MAX_BACKLOG_BYTES - this.#backlogBytes));
    this.isTruncated = lineBytes > room;
    this.#text += this.isTruncated ? truncateToBytes(line, room) : line;
    this.#textBytes += lineBytes;
    this.#remainingBytes -= lineBytes;
    if (this.#textBytes >= PIECE_BYTES) this.#flush();
    else this.#immediate ??= setImmediate(() => this.#flush());
  }

  /** Writes out the last lines. Later lines are ignored, because the attempt is over. */
  close(): void {
    this.#flush();
    this.#isClosed = true;
  }

  #flush(): void {
    clearImmediate(this.#immediate);
    this.#immediate = undefined;
    if (!this.#text) return;
    const bytes = Buffer.from(this.#text);
    const { length } = bytes;
    this.#text = '';
    this.#textBytes = 0;
    const pendingWrite = this.#output('stdout', bytes);
    // `output` returns a promise only if the ledger has fallen behind.
    if (!pendingWrite) return;
    this.#backlogBytes += length;
    pendingWrite.then(() => {
      this.#backlogBytes -= length;
    });
  }
}

function formatLine(level: string, fields: unknown, message: unknown): string {
  const parts = typeof fields === 'string' ? [fields, message] : [message, fields];
  const text = parts.map(formatPart).filter((part) => part !== '' && part !== '{}');
  return `${[new Date().toISOString(), level.toUpperCase(), ...text].join(' ')}\n`;
}

/** Formats a value with `inspect`, which unlike JSON can show errors, cycles, Maps and BigInts. */
function formatPart(part: unknown): string {
  if (part === undefined) return '';
  try {
    return typeof part === 'string' ? part : inspect(part, INSPECT_OPTIONS);
  } catch {
    return '[unreadable]';
  }
}
