import type { Stream, Task } from '../../../src/api/task.ts';
import { send, taskPath } from '../../api.ts';
import { visible } from '../../format.ts';
import { type Polled, RARELY, usePoll } from '../../poll.ts';

const MAX_BYTES = 128 * 1024;
const MAX_LINES = 2000;

/** The end of one stream of output. */
export interface Tail {
  /** Of all that has been read, and so the offset to go on from. */
  size: number;
  bytes: Uint8Array;
  text: string;
  /** Whether there is more before `text`. */
  isCut: boolean;
  /** Whether there will never be more after it. */
  isFinal: boolean;
}

const NOTHING: Tail = { size: 0, bytes: new Uint8Array(), text: '', isCut: false, isFinal: false };

/** Reads each byte once, and keeps no more of them than it shows. */
export function useTail(task: Task, attempt: number, stream: Stream): Polled<Tail> {
  async function load(signal: AbortSignal, last = NOTHING): Promise<Tail> {
    if (last.isFinal) return last;
    // Known before the read, so that nothing can be written after it.
    let isFinal = attempt < task.attempt || (attempt === task.attempt && task.state !== 'running');
    let { size, bytes } = last;
    const query = { stream, attempt, offset: size };
    const reader = (await send('GET', `${taskPath(task.id)}/logs`, { query, signal })).body?.getReader();
    try {
      for (let read = await reader?.read(); read?.value; read = await reader?.read()) {
        size += read.value.length;
        bytes = endOf(bytes, read.value);
      }
    } catch (error) {
      // A slow line may need several requests for a long log. Each goes on from the last.
      if (size === last.size) throw error;
      isFinal = false;
    }
    return size === last.size ? { ...last, isFinal } : { size, bytes, isFinal, ...decode(bytes, size) };
  }
  return usePoll(`${attempt} ${stream}`, load, ({ isFinal }) => (isFinal ? RARELY : 700));
}

function endOf(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both.subarray(-MAX_BYTES);
}

// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's codes start with one
const TERMINAL_CODES = /\x1b\[[0-?]*[ -/]*[@-~]/g;

function decode(bytes: Uint8Array, size: number): Pick<Tail, 'text' | 'isCut'> {
  // As a stream, so that a character whose last bytes are still to come is held back.
  const all = new TextDecoder().decode(bytes, { stream: true }).split('\n');
  const startsMidLine = size > bytes.length && all.length > 2;
  const lines = all.slice(Number(startsMidLine)).slice(-MAX_LINES);
  // A progress bar draws over itself, and only its last state counts.
  const drawn = lines.map((line) => line.split('\r').findLast(Boolean) ?? '');
  return {
    text: visible(drawn.join('\n').replace(TERMINAL_CODES, '')),
    isCut: size > bytes.length || lines.length < all.length,
  };
}
