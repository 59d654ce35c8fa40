import { chownSync, mkdirSync, renameSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import type { EgressProxy } from '../egress/proxy/proxy.ts';
import { CofferdamError, invalid, messageOf, quote } from '../primitives/errors.ts';
import { MINUTE, SECOND } from '../primitives/units.ts';
import { BreakerOpenError, BreakerSet, Bulkhead, DeadlineError, withDeadline } from '../resilience/index.ts';
import { LocalBoxes } from '../runtimes/shared/local/boxes.ts';
import type { LocalHost } from '../runtimes/shared/local/host.ts';
import { type Image, ImageCache } from './cache.ts';
import { isTaskError, RegistryDown } from './failure.ts';
import { createAdmission, type ImageReference, parseReference, parseRegistry, pinned } from './reference.ts';
import { type PullObserver, SharedPulls } from './shared-pulls.ts';
import { download, type PullContext, resolveDigest } from './skopeo.ts';
import { findImageTools } from './tool-sandbox.ts';
import { ROOTFS, unpack } from './unpack.ts';

export type { Image } from './cache.ts';
export type { ImageConfig } from './image-config.ts';

/** A tag's digest is trusted for this long before the registry is asked again. */
const TAG_TTL_MS = 5 * MINUTE;
/**
 * The time limit for asking a registry for a digest. It is shorter than a pull's, so that a silent registry delays
 * the use of a cached image only briefly.
 */
const RESOLVE_TIMEOUT_MS = 30 * SECOND;

export interface ImageStoreOptions {
  host: LocalHost;
  proxy: EgressProxy;
  maxCacheBytes: number;
  /** The deadline for the download and the unpacking together. */
  pullTimeoutMs: number;
  /** The path of a Docker config.json, or of a containers auth.json. */
  authFile?: string;
  /** These registries, each a `host[:port]`, may use plain HTTP or a certificate that does not verify. */
  insecureRegistries: string[];
  /** Patterns of the images that may run. By default every image may. */
  allowed?: string[];
  /** The circuit breakers for registries, one for each tenant and registry. */
  breakers?: BreakerSet;
}

export interface ImageStore {
  /** Returns the normalised reference. Throws if it is malformed or not allowed. */
  admit(reference: string): string;
  /**
   * Returns the image, and pulls it if necessary. Rejects with `invalid` or `forbidden` if another try cannot help,
   * and otherwise with `unavailable` or the signal's reason.
   */
  acquire(reference: string, options: PullObserver & { tenant: string }): Promise<Image>;
  /** Rejects with the cause and the fix if a tool is missing. */
  ping(): Promise<void>;
  /** Removes the unfinished pulls and the in-use markers of processes that have died. */
  tidy(): Promise<void>;
}

export function createImageStore(options: ImageStoreOptions): ImageStore {
  const { host, proxy, authFile, maxCacheBytes, pullTimeoutMs, breakers = new BreakerSet() } = options;
  const admit = createAdmission(options.allowed);
  const insecure = options.insecureRegistries.map(parseInsecure);
  const cache = new ImageCache(join(host.dataDir, 'images'), maxCacheBytes);
  const pulls = new SharedPulls();
  const bulkhead = new Bulkhead({ name: 'pulling images', slots: 10, maxWaitMs: pullTimeoutMs });

  /**
   * Runs a call to a registry under a deadline, that registry's circuit breaker, and the bulkhead that limits how
   * many pulls run at once. The general `Guard` of src/resilience does not fit, because all the breakers here
   * share one bulkhead, and a call that times out must keep its slot until its box has gone.
   */
  async function callRegistry<T>(
    { tenant }: PullContext,
    { registry }: ImageReference,
    { timeoutMs, signal }: { timeoutMs: number; signal: AbortSignal },
    call: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const breaker = breakers.get(tenant, registry);
    const isFailure = (error: unknown) => error instanceof RegistryDown || error instanceof DeadlineError;
    let running: Promise<T> | undefined;
    const attempt = () =>
      withDeadline(timeoutMs, (signal) => (running = call(signal)), { signal, name: 'the pull' }).finally(
        () => running?.catch(() => {}),
      );
    breaker.throwIfOpen();
    return bulkhead.run(() => breaker.run(attempt, { signal, isFailure }), { signal });
  }

  function acquireCachedIfFresh({ text }: ImageReference, maxAgeMs: number): Image | undefined {
    const known = cache.lastResolved(text);
    return known && known.ageMs <= maxAgeMs ? cache.acquire(known.digest) : undefined;
  }

  async function resolveAndPull(
    pull: PullContext,
    reference: ImageReference,
    signal: AbortSignal,
  ): Promise<Image> {
    let digest: string;
    try {
      const timeoutMs = Math.min(RESOLVE_TIMEOUT_MS, pullTimeoutMs);
      digest = await callRegistry(pull, reference, { timeoutMs, signal }, (signal) =>
        resolveDigest(pull, reference, signal),
      );
    } catch (error) {
      // If the registry rejects this reference, forget its digest, so that a later outage cannot fall back to the
      // cached copy.
      if (isTaskError(error)) cache.forget(reference.text);
      const fallback = signal.aborted ? undefined : acquireCachedIfFresh(reference, Infinity);
      if (!fallback) throw error;
      pull.onProgress(`Using the cached ${reference.text}: ${messageOf(error)}`);
      return fallback;
    }

    const pinnedReference = pinned(reference, digest);
    const image =
      cache.acquire(digest) ??
      (await cache.withPullFolder(
        pinnedReference.text,
        { maxWaitMs: pullTimeoutMs, signal },
        async (workDir) => cache.acquire(digest) ?? pullInto(workDir, pull, reference, digest, signal),
      ));
    try {
      for (const { text } of [reference, pinnedReference]) cache.remember(text, image);
      return image;
    } catch (error) {
      await image.release();
      throw error;
    }
  }

  async function pullInto(
    workDir: string,
    pull: PullContext,
    reference: ImageReference,
    digest: string,
    signal: AbortSignal,
  ) {
    // The boxes get only a subfolder, so that they cannot touch the cache's own records.
    const staging = { folder: join(workDir, 'staging'), maxBytes: maxCacheBytes };
    mkdirSync(staging.folder);
    if (host.sandboxUid !== undefined) chownSync(staging.folder, host.sandboxUid, host.sandboxUid);
    const unpacked = await callRegistry(
      pull,
      reference,
      { timeoutMs: pullTimeoutMs, signal },
      async (signal) => {
        pull.onProgress(`Pulling ${reference.text}`);
        await download(pull, pinned(reference, digest), staging, signal);
        pull.onProgress('Unpacking');
        return unpack(pull.imageTools, staging, signal);
      },
    );
    renameSync(join(staging.folder, ROOTFS), join(workDir, ROOTFS));
    rmdirSync(staging.folder);
    pull.onProgress(`Pulled ${digest}`);
    return cache.add(workDir, digest, unpacked);
  }

  function acquireForWaiter({ digest }: Image): Image {
    const image = cache.acquire(digest);
    if (!image) throw new Error('it was removed from the cache while in use');
    return image;
  }

  return {
    admit,
    ping: async () => void findImageTools(host),
    async tidy() {
      await new LocalBoxes(host).tidy();
      await cache.tidy();
    },
    async acquire(text, { tenant, ...waiter }) {
      // Check `allowed` again, since the operator may have narrowed that list after the task was submitted.
      const reference = parseReference(admit(text));
      const start = async ({ signal, ...observers }: Required<PullObserver>) => {
        const isInsecure = insecure.includes(reference.registry);
        const pull = { ...observers, imageTools: findImageTools(host), proxy, tenant, authFile, isInsecure };
        return resolveAndPull(pull, reference, signal);
      };
      try {
        waiter.signal.throwIfAborted();
        const cached = acquireCachedIfFresh(
          reference,
          reference.version.startsWith('@') ? Infinity : TAG_TTL_MS,
        );
        // Tenants share the cache but not a pull, so that one tenant's failure or open breaker cannot fail another.
        return (
          cached ??
          (await pulls.join(JSON.stringify([tenant, reference.text]), waiter, start, acquireForWaiter))
        );
      } catch (error) {
        waiter.signal.throwIfAborted();
        throw pullError(reference, error);
      }
    },
  };
}

function pullError({ text }: ImageReference, cause: unknown): CofferdamError {
  const message = `The image ${text} could not be pulled: ${messageOf(cause).replace(/\.$/, '')}.`;
  const retryAfter = cause instanceof BreakerOpenError ? Math.ceil(cause.retryInMs / SECOND) : undefined;
  return new CofferdamError(isTaskError(cause) ? 'invalid' : 'unavailable', message, { retryAfter, cause });
}

function parseInsecure(text: string, index: number): string {
  const registry = parseRegistry(text);
  if (registry) return registry;
  const message = `must be a host with an optional port, but is ${quote(text)}`;
  throw invalid([{ path: ['images', 'insecureRegistries', index], message }]);
}
