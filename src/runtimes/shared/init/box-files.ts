import { constants } from 'node:fs';
import type { Channel } from './channel.ts';
import { encodeNumbers, encodeTexts, FRAME, numberAt } from './frames.ts';
import { type DirectoryEntry, readEntries } from './listing.ts';
import type { Multiplexer } from './multiplexer.ts';

interface BoxFileInfo extends Pick<DirectoryEntry, 'kind'> {
  size: number;
  mode: number;
  modifiedMs: number;
  target?: string;
}

const KINDS = new Map<number, BoxFileInfo['kind']>([
  [constants.S_IFREG, 'file'],
  [constants.S_IFDIR, 'directory'],
  [constants.S_IFLNK, 'link'],
]);
/** Every file request starts with a file mode, which only a write uses. */
const UNUSED_MODE = 0;
const MAX_TARGET_BYTES = 4096;
/** In the answer to `stat`, the target of a link follows five numbers. */
const TARGET_OFFSET = 20;

/**
 * Reaches any file of a live sandbox (one that stays open for many commands) by its absolute path. Each call is a
 * request to the init in the box; see frames.ts. Links are followed as they would be for a command.
 */
export class BoxFiles {
  readonly #channels: Multiplexer;

  constructor(channels: Multiplexer) {
    this.#channels = channels;
  }

  read(path: string): Channel {
    return this.#channels.open('in', {
      type: FRAME.readAbsolute,
      parts: [encodeNumbers(UNUSED_MODE), encodeTexts(path)],
    });
  }

  write(path: string, mode: number): Channel {
    return this.#channels.open('out', {
      type: FRAME.writeAbsolute,
      parts: [encodeNumbers(mode), encodeTexts(path)],
    });
  }

  /** Returns undefined if the folder has too many entries to list. */
  async list(path: string): Promise<string[] | undefined> {
    const folder = this.#channels.open('in', {
      type: FRAME.listAbsolute,
      parts: [encodeNumbers(UNUSED_MODE), encodeTexts(path)],
    });
    return (await readEntries(folder))?.map(({ name }) => name);
  }

  /** For a symbolic link, this describes the link and not its target. */
  stat(path: string): Promise<BoxFileInfo> {
    return this.#channels.request(FRAME.stat, [encodeNumbers(UNUSED_MODE), encodeTexts(path)], (payload) => {
      const field = (index: number) => numberAt(payload, index);
      const kind = KINDS.get(field(0) & constants.S_IFMT) ?? 'other';
      const info = {
        kind,
        size: field(1) * 2 ** 32 + field(2),
        mode: field(0) & 0o7777,
        modifiedMs: field(3) * 1000 + field(4) / 1e6,
      };
      return kind === 'link'
        ? { ...info, target: payload.toString('utf8', TARGET_OFFSET, TARGET_OFFSET + MAX_TARGET_BYTES) }
        : info;
    });
  }

  makeDirectory(path: string): Promise<void> {
    return this.#change(FRAME.mkdir, path);
  }

  move(path: string, to: string): Promise<void> {
    return this.#change(FRAME.move, path, to);
  }

  remove(path: string): Promise<void> {
    return this.#change(FRAME.remove, path);
  }

  #change(type: number, ...paths: string[]): Promise<void> {
    return this.#channels.request(type, [encodeNumbers(UNUSED_MODE), encodeTexts(...paths)], () => {});
  }
}
