import { constants } from 'node:fs';
import type { Channel } from './channel.ts';
import { FRAME, numberAt, numbers, texts } from './frames.ts';
import { type DirectoryEntry, readEntries } from './listing.ts';
import type { Multiplexer } from './multiplexer.ts';

interface FileFacts extends Pick<DirectoryEntry, 'kind'> {
  size: number;
  mode: number;
  modifiedMs: number;
  target?: string;
}

const KINDS = new Map<number, FileFacts['kind']>([
  [constants.S_IFREG, 'file'],
  [constants.S_IFDIR, 'directory'],
  [constants.S_IFLNK, 'link'],
]);
const MAX_TARGET = 4096;

/** All the files of a sandbox, by absolute paths. Links are followed as they would be for a command. */
export class Tree {
  readonly #channels: Multiplexer;

  constructor(channels: Multiplexer) {
    this.#channels = channels;
  }

  read(path: string): Channel {
    return this.#channels.open('in', { type: FRAME.fetch, parts: [numbers(0), texts(path)] });
  }

  write(path: string, mode: number): Channel {
    return this.#channels.open('out', { type: FRAME.store, parts: [numbers(mode), texts(path)] });
  }

  /** Undefined if the folder has too many entries to list. */
  async list(path: string): Promise<string[] | undefined> {
    const folder = this.#channels.open('in', { type: FRAME.browse, parts: [numbers(0), texts(path)] });
    return (await readEntries(folder))?.map(({ name }) => name);
  }

  /** Of a link itself. */
  stat(path: string): Promise<FileFacts> {
    return this.#channels.ask(FRAME.stat, [numbers(0), texts(path)], (payload) => {
      const at = (index: number) => numberAt(payload, index);
      const kind = KINDS.get(at(0) & constants.S_IFMT) ?? 'other';
      const facts = {
        kind,
        size: at(1) * 2 ** 32 + at(2),
        mode: at(0) & 0o7777,
        modifiedMs: at(3) * 1000 + at(4) / 1e6,
      };
      return kind === 'link' ? { ...facts, target: payload.toString('utf8', 20, 20 + MAX_TARGET) } : facts;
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
    return this.#channels.ask(type, [numbers(0), texts(...paths)], () => {});
  }
}
