import type { OutputStream, Task } from '../../../src/api/task.ts';
import { fetchApi, taskPath } from '../../api.ts';
import { escapeControls } from '../../format.ts';
import { type Polled, RARE_POLL_MS, usePoll } from '../../poll.ts';

const MAX_BYTES = 128 * 1024;
const MAX_LINES = 2000;

/** The end of one stream of output. */
export interface Tail {
  /** How many bytes have been read in all. The next request starts at this offset. */
  size: number;
  bytes: Uint8Array;
  text: string;
  /** Whether earlier output was dropped from the start of `text`. */
  isCut: boolean;
  /** Whether the stream has ended and has been read to its end. */
  isFinal: boolean;
}

const EMPTY_TAIL: Tail = { size: 0, bytes: new Uint8Array(), text: '', isCut: false, isFinal: false };

/** Polls a stream of output. Each byte is fetched once, and only the end of the stream is kept. */
export function useTail(task: Task, attempt: number, stream: OutputStream): Polled<Tail> {
  async function load(signal: AbortSignal, last = EMPTY_TAIL): Promise<Tail> {
    if (last.isFinal) return last;
    // This is decided before the read. If the attempt was over by then, the read misses nothing.
    let isFinal = attempt < task.attempt || (attempt === task.attempt && task.state !== 'running');
    let { size, bytes } = last;
    const query = { stream, attempt, offset: size };
    const reader = (await fetchApi('GET', `${taskPath(task.id)}/logs`, { query, signal })).body?.getReader();
    try {
      for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
        size += read.value.length;
        bytes = appendWithinLimit(bytes, read.value);
      }
    } catch (error) {
      // On a slow connection, a long log can outlast a request's deadline. The next request goes on from here.
      if (size === last.size) throw error;
      isFinal = false;
    }
    return size === last.size ? { ...last, isFinal } : { size, bytes, isFinal, ...decode(bytes, size) };
  }
  return usePoll(`${attempt} ${stream}`, load, ({ isFinal }) => (isFinal ? RARE_POLL_MS : 700));
}

function appendWithinLimit(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both.subarray(-MAX_BYTES);
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's codes start with one
const TERMINAL_CODES = /\x1b\[[0-?]*[ -/]*[@-~]/g;

function decode(bytes: Uint8Array, size: number): Pick<Tail, 'text' | 'isCut'> {
  // With `stream`, the decoder holds back a character whose last bytes have not arrived.
  const allLines = new TextDecoder().decode(bytes, { stream: true }).split('\n');
  const startsMidLine = size > bytes.length && allLines.length > 2;
  const lines = allLines.slice(startsMidLine ? 1 : 0).slice(-MAX_LINES);
  // A progress bar draws over itself, and only its last state counts.
  const finalLines = lines.map((line) => line.split('\r').findLast(Boolean) ?? '');
  return {
    text: escapeControls(finalLines.join('\n').replace(TERMINAL_CODES, '')),
    isCut: size > bytes.length || lines.length < allLines.length,
  };
}
