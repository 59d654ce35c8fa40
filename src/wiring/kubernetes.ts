import type { Policy } from '../egress/policy.ts';
import type { EgressProxy } from '../egress/proxy/proxy.ts';
import { createLookUp, type LookUp } from '../images/look-up.ts';
import { createAdmission } from '../images/reference.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Dependency } from '../monitoring/health/dependencies.ts';
import { invalid } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';
import type { Guard } from '../resilience/guard.ts';
import { KubernetesApi } from '../runtimes/kubernetes/api.ts';
import { openCluster } from '../runtimes/kubernetes/cluster.ts';
import { isOutage, Namespace } from '../runtimes/kubernetes/namespace.ts';
import type { Runtime } from '../runtimes/runtime.ts';
import { createReadinessCheck } from '../runtimes/shared/readiness.ts';
import type { Vault } from '../secrets/vault.ts';
import type { Config } from '../settings/config.ts';
import { weakestRuntimeFor } from '../task-types/command/placement.ts';

/** Wires up the runtimes of a cluster. The cluster is not contacted until a task or a health check needs it. */
export function kubernetesMachine(
  config: Config,
  breakers: Breakers,
  { policy, pullProxy }: { policy: Policy; pullProxy(): Promise<EgressProxy> },
  { installation, vault }: { installation: string; vault: Pick<Vault, 'derive'> },
) {
  const { kubernetes, egress } = config;
  const { initImage, callTimeout, patience, startTimeout } = kubernetes;
  if (!initImage) {
    const message = "is needed on Kubernetes: name Cofferdam's own image, from which each pod gets its init";
    throw invalid([{ path: ['kubernetes', 'initImage'], message }]);
  }
  const api = new KubernetesApi(kubernetes.kubeconfig);
  const guardCalls = (kind: string, slots: number) =>
    breakers.guard({
      name: `kubernetes:${kind}`,
      timeoutMs: callTimeout,
      bulkhead: { slots },
      isFailure: isOutage,
    });
  const namespace = new Namespace(config.namespace ?? api.namespace ?? 'default', api, {
    pods: guardCalls('pods', kubernetes.podCalls),
    policies: guardCalls('policies', kubernetes.policyCalls),
  });
  const admitImage = createAdmission(config.images.allowed);
  const registries = breakers.perTenant('registry');
  const lookUp: LookUp = async (image, requester) => {
    const { dialer } = await pullProxy();
    return createLookUp({ ...config.images, dialer, breakers: registries })(admitImage(image), requester);
  };
  const {
    runtimes,
    finding: lastPolicyProbe,
    close,
  } = openCluster(namespace, {
    ...kubernetes,
    initImage,
    installation,
    secret: vault.derive('pods'),
    defaultImage: config.defaultImage,
    admitImage,
    // `blocksFor` gives the address blocks for a pod's network policy, or undefined if the pod must use
    // Cofferdam's egress proxy. A network policy can neither forward to an upstream proxy nor choose a source
    // address.
    blocksFor: egress.upstream || egress.sourceAddress ? () => undefined : policy.allowedRanges,
  });

  // A guard combines a circuit breaker, a deadline and a concurrency limit. Starting a pod is mostly waiting, and
  // each wait has its own deadline, so this guard's limits are generous. The guards of the API calls above are
  // what limit the load on the cluster.
  const startGuardOptions = {
    timeoutMs: 4 * patience + 2 * startTimeout,
    bulkhead: { slots: config.worker.slots },
  };
  const guards = new Map(
    runtimes.map((runtime) => [
      runtime,
      breakers.guard({ name: `runtime:${runtime.name}`, ...startGuardOptions }),
    ]),
  );
  const checkRuntime = createReadinessCheck();

  const dependencies: Dependency[] = [
    {
      name: 'kubernetes',
      criticality: 'critical',
      timeoutMs: 2 * callTimeout,
      check: (signal) =>
        namespace
          .list('pods', { limit: '1' }, signal)
          .then(() => `the API server lists the pods of ${namespace.name}`),
    },
  ];
  const untrustedRuntime = weakestRuntimeFor(runtimes, config.minIsolation, false);
  if (untrustedRuntime && config.untrustedPoolSize > 0) {
    dependencies.push({
      name: 'network-policy',
      criticality: 'critical',
      timeoutMs: MINUTE,
      check: (signal) => checkRuntime(untrustedRuntime).then(() => lastPolicyProbe(untrustedRuntime, signal)),
    });
  }

  return {
    runtimes,
    dependencies,
    checkRuntime,
    guardOf: (runtime: Runtime) => guards.get(runtime) as Guard,
    images: async () => undefined,
    lookUp,
    close,
  };
}
