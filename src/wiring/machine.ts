import { ownAddresses } from '../egress/own-addresses.ts';
import { createPolicy, type Policy } from '../egress/policy.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Dependency } from '../monitoring/health/dependencies.ts';
import { mapIssuePaths } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';
import type { Guard } from '../resilience/guard.ts';
import { bubblewrapRuntime } from '../runtimes/bubblewrap/index.ts';
import { gvisorRuntime } from '../runtimes/gvisor/index.ts';
import { processRuntime } from '../runtimes/process/index.ts';
import { describeHost, type LocalHost } from '../runtimes/shared/local/host.ts';
import { createReadinessCheck } from '../runtimes/shared/readiness.ts';
import type { Vault } from '../secrets/vault.ts';
import { badSetting, type Config } from '../settings/config.ts';
import type { Machine } from '../task-types/command/processor.ts';

export interface WiredMachine extends Machine {
  /** The dependencies to check besides the runtimes. */
  dependencies: Dependency[];
  /** Describes this host. It is set only if boxes run locally, and not on Kubernetes. */
  host?: LocalHost;
  close(): Promise<void>;
}

/** What all replicas of one installation share. */
export interface InstallationIdentity {
  installation: string;
  vault: Pick<Vault, 'derive'>;
}

/**
 * Wires up the local runtimes or those of Kubernetes. The Kubernetes client is loaded only if the settings ask for
 * it.
 */
export async function openMachine(
  config: Config,
  breakers: Breakers,
  identity: InstallationIdentity,
): Promise<WiredMachine> {
  try {
    const network = wireNetwork(config, breakers);
    if (config.runtime === 'local') return localMachine(config, breakers, network);
    const { kubernetesMachine } = await import('./kubernetes.ts');
    return { ...network, ...kubernetesMachine(config, breakers, network, identity) };
  } catch (error) {
    throw badSetting(error);
  }
}

function wireNetwork({ egress, images }: Config, breakers: Breakers) {
  const policy = createPolicy(egress, ownAddresses);
  const dnsBreakers = breakers.perTenant('dns');
  const proxyFor = async (rules: Policy) => {
    const { createProxy } = await import('../egress/proxy/proxy.ts');
    return withSettingErrors(() => createProxy({ ...egress, policy: rules, breakers: dnsBreakers }));
  };

  /**
   * Creates the egress policy for image pulls. Cofferdam makes these requests itself, so the operator's deny rules
   * apply to them, but the limits on what tasks may reach do not.
   */
  function pullPolicy(): Policy {
    try {
      return createPolicy(
        { deny: egress.deny, internal: [...images.internalRegistries, ...egress.internal] },
        ownAddresses,
      );
    } catch (error) {
      throw badSetting(mapIssuePaths(error, (path) => ['images', 'internalRegistries', ...path.slice(2)]));
    }
  }

  return { policy, proxy: once(() => proxyFor(policy)), pullProxy: once(() => proxyFor(pullPolicy())) };
}

/** Wires up the runtimes and the images of this machine. The image store is loaded at its first use. */
function localMachine(
  config: Config,
  breakers: Breakers,
  network: ReturnType<typeof wireNetwork>,
): WiredMachine {
  const { images } = config;
  const host = describeHost(config);
  const runtimes = [processRuntime(host), bubblewrapRuntime(host), gvisorRuntime(host)];
  const bulkhead = { slots: config.runtimeCalls, maxWaiters: 20_000, maxWaitMs: 10 * MINUTE };
  const guards = new Map(
    runtimes.map((runtime) => [
      runtime,
      breakers.guard({ name: `runtime:${runtime.name}`, timeoutMs: MINUTE, bulkhead }),
    ]),
  );

  return {
    ...network,
    host,
    runtimes,
    dependencies: [],
    close: async () => void (await Promise.all(runtimes.map((runtime) => runtime.settled?.()))),
    guardOf: (runtime) => guards.get(runtime) as Guard,
    checkRuntime: createReadinessCheck(),
    images: once(async () => {
      const { createImageStore } = await import('../images/store.ts');
      const options = { ...images, host, maxCacheBytes: images.cacheSize, pullTimeoutMs: images.pullTimeout };
      const proxy = await network.pullProxy();
      const store = withSettingErrors(() =>
        createImageStore({ ...options, proxy, breakers: breakers.perTenant('registry') }),
      );
      await store.tidy();
      return store;
    }),
  };
}

/** Reports a validation error of `create` as a bad setting. */
function withSettingErrors<T>(create: () => T): T {
  try {
    return create();
  } catch (error) {
    throw badSetting(error);
  }
}

function once<T>(create: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= create());
}
