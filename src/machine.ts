import { badSetting, type Config } from './config.ts';
import { ownAddresses } from './egress/own-addresses.ts';
import { createPolicy, type Policy } from './egress/policy.ts';
import type { Breakers } from './engine/breakers.ts';
import type { Machine } from './engine/processors/workload.ts';
import type { Guard } from './resilience/guard.ts';
import { bubblewrapRuntime } from './runtimes/bubblewrap/index.ts';
import { gvisorRuntime } from './runtimes/gvisor/index.ts';
import { describeHost, type Host } from './runtimes/local/host.ts';
import { processRuntime } from './runtimes/process/index.ts';
import { readiness } from './runtimes/readiness.ts';
import { movedIssues } from './tasks/errors.ts';
import { MINUTE } from './tasks/units.ts';

/** Wires up the runtimes, the proxy and the images of this machine. The last two load when first used. */
export function localMachine(config: Config, breakers: Breakers): Machine & { host: Host } {
  const { egress, images } = config;
  const host = describeHost(config);
  const policy = checked(() => createPolicy(egress, ownAddresses));
  const lookups = breakers.perTenant('dns');
  const runtimes = [processRuntime(host), bubblewrapRuntime(host), gvisorRuntime(host)];
  const bulkhead = { slots: config.runtimeCalls, maxWaiters: 20_000, maxWaitMs: 10 * MINUTE };
  const guards = new Map(
    runtimes.map((runtime) => [
      runtime,
      breakers.guard({ name: `runtime:${runtime.name}`, timeoutMs: MINUTE, bulkhead }),
    ]),
  );
  const proxyFor = async (rules: Policy) => {
    const { createProxy } = await import('./egress/proxy/proxy.ts');
    return checked(() => createProxy({ ...egress, policy: rules, breakers: lookups }));
  };

  /** Pulls are ours, not a task's: the operator's bans hold, but not what limits the tasks' own reach. */
  function pullPolicy(): Policy {
    try {
      return createPolicy(
        { deny: egress.deny, internal: [...images.internalRegistries, ...egress.internal] },
        ownAddresses,
      );
    } catch (error) {
      throw badSetting(movedIssues(error, (path) => ['images', 'internalRegistries', ...path.slice(2)]));
    }
  }

  return {
    host,
    policy,
    runtimes,
    guardOf: (runtime) => guards.get(runtime) as Guard,
    checkRuntime: readiness(),
    proxy: once(() => proxyFor(policy)),
    images: once(async () => {
      const { createImageStore } = await import('./runtimes/images/store.ts');
      const options = { ...images, host, maxCacheBytes: images.cacheSize, pullTimeoutMs: images.pullTimeout };
      const proxy = await proxyFor(pullPolicy());
      const store = checked(() =>
        createImageStore({ ...options, proxy, breakers: breakers.perTenant('registry') }),
      );
      await store.tidy();
      return store;
    }),
  };
}

function checked<T>(create: () => T): T {
  try {
    return create();
  } catch (error) {
    throw badSetting(error);
  }
}

function once<T>(create: () => T): () => T {
  let made: T | undefined;
  return () => (made ??= create());
}
