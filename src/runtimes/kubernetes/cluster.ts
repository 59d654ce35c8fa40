import type { Isolation } from '../../api/spec.ts';
import { MiB, SECOND } from '../../primitives/units.ts';
import type { Runtime } from '../runtime.ts';
import { Beacon } from './beacon.ts';
import { namesOf, probeName } from './names.ts';
import type { Namespace } from './namespace.ts';
import { type GuardSettings, NetworkGuard } from './network-guard.ts';
import { openingsFor } from './network-policy.ts';
import { podRuntime, type RuntimeSettings } from './pod-runtime.ts';
import { type Plan, Pods, type PodsSettings } from './pods.ts';
import { Proof } from './proof.ts';
import { PROBE_LIFE, reap } from './reap.ts';

/** So that whoever waits for a canary hears the cluster's reason. A slow start is made up for by the next try. */
const PROBE_START = 45 * SECOND;

interface ClusterSettings extends PodsSettings, GuardSettings, RuntimeSettings {
  gvisorClass: string;
  microvmClass: string;
  canaryInterval: number;
}

interface Cluster {
  /** From weakest to strongest. */
  runtimes: Runtime[];
  /** What the last canary of a runtime found. Rejects if untrusted work is refused there. */
  finding(runtime: Runtime, signal: AbortSignal): Promise<string | undefined>;
  /** Removes our probes. The pods of tasks are left for adoption. */
  close(): Promise<void>;
}

/** The runtimes of one namespace: plain pods for trusted work, and guarded ones at each isolation. */
export function openCluster(namespace: Namespace, settings: ClusterSettings): Cluster {
  const { installation, initImage } = settings;
  const closing = new AbortController();
  const pods = new Pods(namespace, settings);
  const probe = (title: string, isGuarded: boolean, runtimeClass?: string): Plan => ({
    names: namesOf(settings, probeName(), title, isGuarded),
    image: initImage,
    resources: { memory: 32 * MiB, cpus: runtimeClass ? 1 : 0.2 },
    runtimeClass,
    hasNetwork: false,
    lifeMs: PROBE_LIFE,
    startMs: PROBE_START,
  });
  const beacon = new Beacon(pods, () => probe('beacon', false), closing.signal);
  const guard = new NetworkGuard(namespace, pods, beacon, settings);
  const proofs = new Map<Runtime, Proof>();
  const starting = new Set<Promise<unknown>>();

  function guarded(name: string, isolation: Isolation, runtimeClass?: string): Runtime {
    const openings = openingsFor(settings.blocksFor('public'), settings.prometheusNamespace);
    const plan = () => ({ ...probe('canary', true, runtimeClass), openings });
    const proof = new Proof(() => guard.prove(plan(), closing.signal), settings.canaryInterval);
    const network = { guard, beacon, proof };
    const runtime = podRuntime(
      { name, isolation, runtimeClass, pods, starting, sample: plan, network },
      settings,
    );
    proofs.set(runtime, proof);
    return runtime;
  }

  const sample = () => probe('sample', false);
  const plain = podRuntime({ name: 'pod', isolation: 'container', pods, starting, sample }, settings);
  return {
    runtimes: [
      { ...plain, tidy: (isWanted) => reap(namespace, installation, isWanted) },
      guarded('secure-pod', 'container'),
      guarded('gvisor-pod', 'gvisor', settings.gvisorClass),
      guarded('microvm-pod', 'microvm', settings.microvmClass),
    ],
    finding: async (runtime, signal) => proofs.get(runtime)?.get(signal),
    async close() {
      closing.abort(new Error('Cofferdam is shutting down.'));
      await Promise.allSettled([
        beacon.close(),
        ...starting,
        ...[...proofs.values()].map((proof) => proof.settled()),
      ]);
      await pods.close();
      namespace.api.close();
    },
  };
}
