/**
 * The unpacked images, shared by every process that has this data directory. No lock guards them:
 *
 *   work/OWNED-NAME/          a pull, or a removal, of the process that it is named after
 *   store/DIGEST-RANDOM/      an image; it arrives and leaves by one rename, and its name is never used again
 *     rootfs/, image.json
 *     names/HASH              a reference that the registry said was this image, dated when it said so
 *     leases/OWNED-NAME       one for each user; the folder's own date is the last use
 *
 * An eviction starts by removing `leases`. That fails if it holds a lease, and once it has succeeded, no lease
 * can be made.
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
import { ROOTFS, type Unpacked } from './unpack.ts';

const MAX_NAMES = 256;
const POLL = 100;

export interface Image {
  /** Its entries may be symbolic links that point anywhere: on the host, follow none of them. */
  rootfs: string;
  digest: string;
  config: ImageConfig;
  /** Lets the image be evicted. Idempotent, and never rejects. */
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

  /** What the registry last said that this reference is, and how long ago. */
  recall(reference: string): { digest: string; ageMs: number } | undefined {
    for (const entry of namesIn(this.#store)) {
      const at = dateOf(join(this.#store, entry, 'names', keyOf(reference)));
      if (at !== undefined)
        return { digest: `sha256:${entry.slice(0, 64)}`, ageMs: Math.abs(Date.now() - at) };
    }
    return undefined;
  }

  /** Only for an image that is leased. */
  remember(reference: string, { rootfs }: Image): void {
    this.forget(reference);
    const names = join(rootfs, '../names');
    const file = join(names, keyOf(reference));
    for (const surplus of oldestFirst(pathsIn(names)).slice(0, -MAX_NAMES)) rmSync(surplus, { force: true });
    writeFileSync(file, '');
    unlessGone(() => utimesSync(file, new Date(), new Date()));
  }

  forget(reference: string): void {
    for (const entry of pathsIn(this.#store)) rmSync(join(entry, 'names', keyOf(reference)), { force: true });
  }

  lease(digest: string): Image | undefined {
    for (const name of namesIn(this.#store).filter((entry) => `sha256:${entry}`.startsWith(digest))) {
      const [entry, lease] = [join(this.#store, name), ownedName('lease')];
      if (unlessGone(() => writeFileSync(join(entry, 'leases', lease), '')))
        return this.#open(entry, digest, lease);
    }
    return undefined;
  }

  /**
   * Runs `pull` with an empty folder, once no other process is pulling the same reference. That only saves work,
   * so after `patienceMs` it goes ahead regardless. Two that meet both step back, for a random time.
   */
  async inTurn<T>(
    reference: string,
    { patienceMs, signal }: { patienceMs: number; signal: AbortSignal },
    pull: (workshop: string) => Promise<T>,
  ): Promise<T> {
    const until = performance.now() + patienceMs;
    const key = keyOf(reference);
    const workshop = join(this.#work, ownedName(key));
    for (;;) {
      // Closed to others, since a half-unpacked image may hold setuid files.
      mkdirSync(workshop, { recursive: true, mode: 0o700 });
      const dead = leftoversIn(this.#work);
      const isRival = (path: string) => path.includes(key) && path !== workshop && !dead.includes(path);
      if (!pathsIn(this.#work).some(isRival) || performance.now() > until) break;
      rmdirSync(workshop);
      await abortable(sleep(POLL * (0.5 + Math.random())), signal);
    }
    try {
      return await pull(workshop);
    } finally {
      await removeTree(workshop);
    }
  }

  /** Takes in a folder that holds a finished rootfs, already leased so that no other process can evict it first. */
  add(workshop: string, digest: string, unpacked: Unpacked): Image {
    const lease = ownedName('lease');
    const entry = join(this.#store, `${digest.slice('sha256:'.length)}-${randomBytes(4).toString('hex')}`);
    for (const folder of ['names', 'leases']) mkdirSync(join(workshop, folder));
    writeFileSync(join(workshop, 'leases', lease), '');
    writeFileSync(join(workshop, 'image.json'), JSON.stringify(unpacked), { flush: true });
    mkdirSync(this.#store, { recursive: true, mode: 0o700 });
    renameSync(workshop, entry);
    return this.#open(entry, digest, lease);
  }

  /** Evicts the least recently used until the rest fit, or all of the rest are in use. */
  async trim(): Promise<void> {
    const leaseFolders = oldestFirst(pathsIn(this.#store).map((entry) => join(entry, 'leases')));
    const sizeOf = (leases: string): number => describe(join(leases, '..')).bytes ?? 0;
    let total = leaseFolders.reduce((sum, leases) => sum + sizeOf(leases), 0);
    const evicted: string[] = [];
    for (const leases of leaseFolders) {
      // Without its leases, it is what an eviction left when its process died.
      if (total <= this.#maxBytes && dateOf(leases) !== undefined) break;
      const bytes = sizeOf(leases);
      if (!close(leases)) continue;
      total -= bytes;
      const bin = join(this.#work, ownedName('evicted'));
      mkdirSync(this.#work, { recursive: true, mode: 0o700 });
      if (unlessGone(() => renameSync(join(leases, '..'), bin))) evicted.push(bin);
    }
    await Promise.all(evicted.map(removeTree));
  }

  async tidy(): Promise<void> {
    for (const entry of pathsIn(this.#store)) dropDeadLeases(join(entry, 'leases'));
    for (const leftover of leftoversIn(this.#work)) await removeTree(leftover);
    await this.trim();
  }

  #open(entry: string, digest: string, lease: string): Image {
    const release = async () => {
      rmSync(join(entry, 'leases', lease), { force: true });
      // The kernel's own stamp is too coarse to order two releases.
      const seconds = (performance.timeOrigin + performance.now()) / 1000;
      unlessGone(() => utimesSync(join(entry, 'leases'), seconds, seconds));
      await this.trim();
    };
    const { config } = describe(entry) as Unpacked;
    // What fails to go now is tried again by the next trim or tidy.
    return { rootfs: join(entry, ROOTFS), digest, config, release: () => release().catch(() => {}) };
  }
}

const keyOf = (reference: string) => createHash('sha256').update(reference).digest('hex');
const pathsIn = (directory: string) => namesIn(directory).map((name) => join(directory, name));
const dateOf = (path: string) => statSync(path, { throwIfNoEntry: false })?.mtimeMs;
const describe = (entry: string): Partial<Unpacked> =>
  JSON.parse(readText(join(entry, 'image.json')) || '{}');

function oldestFirst(paths: string[]): string[] {
  const dated = paths.map((path) => ({ path, at: dateOf(path) ?? 0 }));
  return dated.sort((a, b) => a.at - b.at).map(({ path }) => path);
}

function dropDeadLeases(leases: string): void {
  for (const lease of leftoversIn(leases)) rmSync(lease, { force: true });
}

/** Whether the image is now closed to new leases, which it cannot be while it has a live one. */
function close(leases: string): boolean {
  dropDeadLeases(leases);
  try {
    unlessGone(() => rmdirSync(leases));
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOTEMPTY') return false;
    throw error;
  }
}

/** False if another process removed the path first. */
function unlessGone(change: () => void): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
}
