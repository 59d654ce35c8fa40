/**
 * The unpacked images, shared by every process that has this data directory. No lock guards them:
 *
 *   work/OWNED-NAME/          a pull or a removal, named after the process that is doing it
 *   store/DIGEST-RANDOM/      an image; it arrives and leaves by one rename, and its name is never used again
 *     rootfs/, image.json
 *     names/HASH              a reference that resolved to this image; the file's time says when
 *     leases/OWNED-NAME       an in-use marker for each user of the image; the folder's time is the last use
 *
 * An eviction starts by removing the folder of markers. That fails while the folder holds a marker, and once it has
 * succeeded no marker can be added. So an image that is in use is never evicted.
 *
 * An OWNED-NAME identifies the process that made it, so what a dead process left can be found (see `ownedName`).
 */
import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, renameSync, rmdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../primitives/errors.ts';
import { abortable } from '../resilience/wait.ts';
import { leftoversIn, ownedName } from '../runtimes/shared/local/owner.ts';
import { namesIn, readText } from '../runtimes/shared/local/procfs.ts';
import { removeTree } from '../runtimes/shared/local/remove-tree.ts';
import type { ImageConfig } from './image-config.ts';
import { ROOTFS, type UnpackedImage } from './unpack.ts';

const MAX_REFERENCES_PER_IMAGE = 256;
const POLL_INTERVAL_MS = 100;

export interface Image {
  /** The entries of this folder may be symbolic links that point anywhere, so never follow one on the host. */
  rootfs: string;
  digest: string;
  config: ImageConfig;
  /** Lets the image be evicted. It may be called more than once, and never rejects. */
  release(): Promise<void>;
}

export class ImageCache {
  readonly #store: string;
  readonly #work: string;
  readonly #maxBytes: number;

  constructor(directory: string, maxBytes: number) {
    this.#store = join(directory, 'store');
    this.#work = join(directory, 'work');
    this.#maxBytes = maxBytes;
  }

  /** Returns the digest that this reference last resolved to, and how long ago that was. */
  lastResolved(reference: string): { digest: string; ageMs: number } | undefined {
    for (const entry of namesIn(this.#store)) {
      const time = modifiedAt(join(this.#store, entry, 'names', keyOf(reference)));
      if (time !== undefined)
        return { digest: `sha256:${entry.slice(0, 64)}`, ageMs: Math.abs(Date.now() - time) };
    }
    return undefined;
  }

  /** Records that the reference resolves to this image. The caller must not have released the image yet. */
  remember(reference: string, { rootfs }: Image): void {
    this.forget(reference);
    const names = join(rootfs, '../names');
    const file = join(names, keyOf(reference));
    for (const surplus of oldestFirst(pathsIn(names)).slice(0, -MAX_REFERENCES_PER_IMAGE))
      rmSync(surplus, { force: true });
    writeFileSync(file, '');
    tryUnlessGone(() => utimesSync(file, new Date(), new Date()));
  }

  forget(reference: string): void {
    for (const entry of pathsIn(this.#store)) rmSync(join(entry, 'names', keyOf(reference)), { force: true });
  }

  /** Marks the image as in use until it is released. Returns undefined if the image is not cached. */
  acquire(digest: string): Image | undefined {
    for (const name of namesIn(this.#store).filter((entry) => `sha256:${entry}`.startsWith(digest))) {
      const entry = join(this.#store, name);
      const marker = ownedName('lease');
      if (tryUnlessGone(() => writeFileSync(join(entry, 'leases', marker), '')))
        return this.#open(entry, digest, marker);
    }
    return undefined;
  }

  /**
   * Runs `pull` with an empty folder, once no other process is pulling the same reference. The wait only avoids
   * double work, so after `maxWaitMs` the pull goes ahead regardless. If two processes start at once, both back off
   * for a random time.
   */
  async withPullFolder<T>(
    reference: string,
    { maxWaitMs, signal }: { maxWaitMs: number; signal: AbortSignal },
    pull: (workDir: string) => Promise<T>,
  ): Promise<T> {
    const deadline = performance.now() + maxWaitMs;
    const key = keyOf(reference);
    const workDir = join(this.#work, ownedName(key));
    for (;;) {
      // The folder is closed to other users, since a half-unpacked image may hold setuid files.
      mkdirSync(workDir, { recursive: true, mode: 0o700 });
      const abandoned = leftoversIn(this.#work);
      const isOtherPull = (path: string) =>
        path.includes(key) && path !== workDir && !abandoned.includes(path);
      if (!pathsIn(this.#work).some(isOtherPull) || performance.now() > deadline) break;
      rmdirSync(workDir);
      await abortable(sleep(POLL_INTERVAL_MS * (0.5 + Math.random())), signal);
    }
    try {
      return await pull(workDir);
    } finally {
      await removeTree(workDir);
    }
  }

  /** Moves a finished pull into the store. The image is marked as in use first, so that no process can evict it. */
  add(workDir: string, digest: string, unpacked: UnpackedImage): Image {
    const marker = ownedName('lease');
    const entry = join(this.#store, `${digest.slice('sha256:'.length)}-${randomBytes(4).toString('hex')}`);
    for (const folder of ['names', 'leases']) mkdirSync(join(workDir, folder));
    writeFileSync(join(workDir, 'leases', marker), '');
    writeFileSync(join(workDir, 'image.json'), JSON.stringify(unpacked), { flush: true });
    mkdirSync(this.#store, { recursive: true, mode: 0o700 });
    renameSync(workDir, entry);
    return this.#open(entry, digest, marker);
  }

  /** Evicts the least recently used images until the rest fit, or until all of the rest are in use. */
  async trim(): Promise<void> {
    const markerFolders = oldestFirst(pathsIn(this.#store).map((entry) => join(entry, 'leases')));
    const sizeOf = (markerFolder: string): number => readImageJson(join(markerFolder, '..')).bytes ?? 0;
    let total = markerFolders.reduce((sum, markerFolder) => sum + sizeOf(markerFolder), 0);
    const evicted: string[] = [];
    for (const markerFolder of markerFolders) {
      // An image with no folder of markers is left from an eviction whose process died, and is always removed.
      if (total <= this.#maxBytes && modifiedAt(markerFolder) !== undefined) break;
      const bytes = sizeOf(markerFolder);
      if (!closeToNewUsers(markerFolder)) continue;
      total -= bytes;
      const trash = join(this.#work, ownedName('evicted'));
      mkdirSync(this.#work, { recursive: true, mode: 0o700 });
      if (tryUnlessGone(() => renameSync(join(markerFolder, '..'), trash))) evicted.push(trash);
    }
    await Promise.all(evicted.map(removeTree));
  }

  /** Removes the in-use markers and work folders of processes that have died, and then trims the cache. */
  async tidy(): Promise<void> {
    for (const entry of pathsIn(this.#store)) removeDeadMarkers(join(entry, 'leases'));
    for (const leftover of leftoversIn(this.#work)) await removeTree(leftover);
    await this.trim();
  }

  #open(entry: string, digest: string, marker: string): Image {
    const release = async () => {
      rmSync(join(entry, 'leases', marker), { force: true });
      // The time is set explicitly, because the kernel's own timestamp is too coarse to order two releases.
      const seconds = (performance.timeOrigin + performance.now()) / 1000;
      tryUnlessGone(() => utimesSync(join(entry, 'leases'), seconds, seconds));
      await this.trim();
    };
    const { config } = readImageJson(entry) as UnpackedImage;
    // Whatever cannot be removed now is tried again by the next `trim` or `tidy`.
    return { rootfs: join(entry, ROOTFS), digest, config, release: () => release().catch(() => {}) };
  }
}

const keyOf = (reference: string) => createHash('sha256').update(reference).digest('hex');
const pathsIn = (directory: string) => namesIn(directory).map((name) => join(directory, name));
const modifiedAt = (path: string) => statSync(path, { throwIfNoEntry: false })?.mtimeMs;
const readImageJson = (entry: string): Partial<UnpackedImage> =>
  JSON.parse(readText(join(entry, 'image.json')) || '{}');

function oldestFirst(paths: string[]): string[] {
  const dated = paths.map((path) => ({ path, time: modifiedAt(path) ?? 0 }));
  return dated.sort((a, b) => a.time - b.time).map(({ path }) => path);
}

function removeDeadMarkers(markerFolder: string): void {
  for (const marker of leftoversIn(markerFolder)) rmSync(marker, { force: true });
}

/** Removes the folder of markers, so that the image gets no new user. Returns false if the image is in use. */
function closeToNewUsers(markerFolder: string): boolean {
  removeDeadMarkers(markerFolder);
  try {
    tryUnlessGone(() => rmdirSync(markerFolder));
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOTEMPTY') return false;
    throw error;
  }
}

/** Makes the change, and returns false if another process removed the path first. */
function tryUnlessGone(change: () => void): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
}
