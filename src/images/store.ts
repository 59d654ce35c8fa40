import { chownSync, mkdirSync, renameSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import type { EgressProxy } from '../egress/proxy/proxy.ts';
import { CofferdamError, invalid, messageOf, quote } from '../primitives/errors.ts';
import { MINUTE, SECOND } from '../primitives/units.ts';
import { BreakerOpenError, BreakerSet, Bulkhead, DeadlineError, withDeadline } from '../resilience/index.ts';
import { LocalBoxes } from '../runtimes/shared/local/boxes.ts';
import type { LocalHost } from '../runtimes/shared/local/host.ts';
import { type Image, ImageCache } from './cache.ts';
import { isTasksFault, RegistryDown } from './failure.ts';
import { createAdmission, parseReference, parseRegistry, pinned, type Reference } from './reference.ts';
import { type PullObserver, SharedPulls } from './shared-pulls.ts';
import { download, type Pull, resolveDigest } from './skopeo.ts';
import { findImageTools } from './tool-sandbox.ts';
import { ROOTFS, unpack } from './unpack.ts';

export type { Image } from './cache.ts';
export type { ImageConfig } from './image-config.ts';

const TAG_LIFE = 5 * MINUTE;
/** Shorter than a pull's deadline, so that a silent registry does not keep a task from a cached image for long. */
const RESOLVE_TIMEOUT = 30 * SECOND;

export interface ImageStoreOptions {
  host: LocalHost;
  proxy: EgressProxy;
  maxCacheBytes: number;
  /** For the download and the unpacking together. */
  pullTimeoutMs: number;
  /** A Docker config.json, or a containers auth.json. */
  authFile?: string;
  /** These, as `host[:port]`, may use plain HTTP or a certificate that does not verify. */
  insecureRegistries: string[];
  /** Patterns of the images that may run. If not given, all may. */
  allowed?: string[];
  /** For registries. */
  breakers?: BreakerSet;
}

export interface ImageStore {
  /** The normalised reference. Throws if it is malformed, or not allowed. */
  admit(reference: string): string;
  /** Rejects with `invalid` or `forbidden` if trying again is of no use, else `unavailable` or the signal's reason. */
  acquire(reference: string, options: PullObserver & { tenant: string }): Promise<Image>;
  /** Rejects with the cause and the fix if a tool is missing. */
  ping(): Promise<void>;
  /** Removes the half-done pulls and the leases of processes that have died. */
  tidy(): Promise<void>;
}

export function createImageStore(options: ImageStoreOptions): ImageStore {
  const { host, proxy, authFile, maxCacheBytes, pullTimeoutMs, breakers = new BreakerSet() } = options;
  const admit = createAdmission(options.allowed);
  const insecure = options.insecureRegistries.map(parseInsecure);
  const cache = new ImageCache(join(host.dataDir, 'images'), maxCacheBytes);
  const pulls = new SharedPulls();
  const bulkhead = new Bulkhead({ name: 'pulling images', slots: 10, maxWaitMs: pullTimeoutMs });

  /** As `guard` does, but with one bulkhead for many breakers, and a slot is kept until its box has gone. */
  async function guarded<T>(
    { tenant }: Pull,
    { registry }: Reference,
    { ms, signal }: { ms: number; signal: AbortSignal },
    call: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const breaker = breakers.get(tenant, registry);
    const isFailure = (error: unknown) => error instanceof RegistryDown || error instanceof DeadlineError;
    let running: Promise<T> | undefined;
    const attempt = () =>
      withDeadline(ms, (signal) => (running = call(signal)), { signal, name: 'the pull' }).finally(() =>
        running?.catch(() => {}),
      );
    breaker.throwIfOpen();
    return bulkhead.run(() => breaker.run(attempt, { signal, isFailure }), { signal });
  }

  function leaseKnown({ text }: Reference, maxAgeMs: number): Image | undefined {
    const known = cache.recall(text);
    return known && known.ageMs <= maxAgeMs ? cache.lease(known.digest) : undefined;
  }

  async function refresh(pull: Pull, reference: Reference, signal: AbortSignal): Promise<Image> {
    let digest: string;
    try {
      const ms = Math.min(RESOLVE_TIMEOUT, pullTimeoutMs);
      digest = await guarded(pull, reference, { ms, signal }, (signal) =>
        resolveDigest(pull, reference, signal),
      );
    } catch (error) {
      // A later outage must not bring back what the registry has withdrawn.
      if (isTasksFault(error)) cache.forget(reference.text);
      const stale = signal.aborted ? undefined : leaseKnown(reference, Infinity);
      if (!stale) throw error;
      pull.onProgress(`Using the cached ${reference.text}: ${messageOf(error)}`);
      return stale;
    }

    const exact = pinned(reference, digest);
    const image =
      cache.lease(digest) ??
      (await cache.inTurn(
        exact.text,
        { patienceMs: pullTimeoutMs, signal },
        async (workshop) => cache.lease(digest) ?? fetchInto(workshop, pull, reference, digest, signal),
      ));
    try {
      for (const { text } of [reference, exact]) cache.remember(text, image);
      return image;
    } catch (error) {
      await image.release();
      throw error;
    }
  }

  async function fetchInto(
    workshop: string,
    pull: Pull,
    reference: Reference,
    digest: string,
    signal: AbortSignal,
  ) {
    // The boxes get a folder within the workshop, so that they can touch none of the cache's own records.
    const staging = { folder: join(workshop, 'staging'), maxBytes: maxCacheBytes };
    mkdirSync(staging.folder);
    if (host.sandboxUid !== undefined) chownSync(staging.folder, host.sandboxUid, host.sandboxUid);
    const unpacked = await guarded(pull, reference, { ms: pullTimeoutMs, signal }, async (signal) => {
      pull.onProgress(`Pulling ${reference.text}`);
      await download(pull, pinned(reference, digest), staging, signal);
      pull.onProgress('Unpacking');
      return unpack(pull.kit, staging, signal);
    });
    renameSync(join(staging.folder, ROOTFS), join(workshop, ROOTFS));
    rmdirSync(staging.folder);
    pull.onProgress(`Pulled ${digest}`);
    return cache.add(workshop, digest, unpacked);
  }

  function leaseAgain({ digest }: Image): Image {
    const image = cache.lease(digest);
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
      // Again, as the operator may have narrowed the list since the task was admitted.
      const reference = parseReference(admit(text));
      const start = async ({ signal, ...observers }: Required<PullObserver>) => {
        const isInsecure = insecure.includes(reference.registry);
        const pull = { ...observers, kit: findImageTools(host), proxy, tenant, authFile, isInsecure };
        return refresh(pull, reference, signal);
      };
      try {
        waiter.signal.throwIfAborted();
        const cached = leaseKnown(reference, reference.version.startsWith('@') ? Infinity : TAG_LIFE);
        // Tenants share the cache, but no pull's fate.
        return (
          cached ?? (await pulls.join(JSON.stringify([tenant, reference.text]), waiter, start, leaseAgain))
        );
      } catch (error) {
        waiter.signal.throwIfAborted();
        throw failedPull(reference, error);
      }
    },
  };
}

function failedPull({ text }: Reference, cause: unknown): CofferdamError {
  const message = `The image ${text} could not be pulled: ${messageOf(cause).replace(/\.$/, '')}.`;
  const retryAfter = cause instanceof BreakerOpenError ? Math.ceil(cause.retryInMs / SECOND) : undefined;
  return new CofferdamError(isTasksFault(cause) ? 'invalid' : 'unavailable', message, { retryAfter, cause });
}

function parseInsecure(text: string, index: number): string {
  const registry = parseRegistry(text);
  if (registry) return registry;
  const message = `must be a host with an optional port, but is ${quote(text)}`;
  throw invalid([{ path: ['images', 'insecureRegistries', index], message }]);
}
