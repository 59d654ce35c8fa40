/**
 * Probe pods test whether the cluster enforces network policies. They run no task, only the init, which listens
 * and connects at the server's request. A canary is a probe pod under a task's policy, and the target pod is one
 * with no policy.
 */
import { MINUTE, SECOND } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import type { Init } from '../shared/init/init.ts';
import { InitError } from '../shared/init/multiplexer.ts';
import type { PodNames } from './names.ts';
import type { AttachedPod, PodStartPlan, Pods } from './pods.ts';

/** No policy opens `closed`. A canary's policy opens `control`, to show that only a policy blocks the other port. */
export const PROBE_PORTS = { closed: 7001, control: 7002 };
const DIAL_TIMEOUT_MS = SECOND;
/** These errors mean that the network blocked a connection. Any other error says nothing about the network. */
const BLOCKED_CODES = [
  'ECONNREFUSED',
  'ETIMEDOUT',
  'EHOSTUNREACH',
  'ENETUNREACH',
  'ECONNRESET',
  'EPERM',
  'EACCES',
];

/** A running probe pod, which accepts connections on both ports. It is either a canary or the target pod. */
export interface ProbePod {
  names: PodNames;
  init: Init;
  /** The pod has one address for each IP version of the cluster. */
  addresses: string[];
  node?: string;
}

const addressesOf = ({ pod }: AttachedPod) => pod.status?.podIPs?.flatMap(({ ip }) => ip ?? []) ?? [];

/** Whether the pod of `init` can connect to this port at any of the addresses. */
export async function canConnect(init: Init, addresses: string[], port: number): Promise<boolean> {
  const answers = addresses.map((address) =>
    init.dial(address, port, DIAL_TIMEOUT_MS).then(
      () => true,
      (error) => {
        if (error instanceof InitError && BLOCKED_CODES.includes(error.code)) return false;
        throw error;
      },
    ),
  );
  return (await Promise.all(answers)).includes(true);
}

/** Starts a probe pod. If this process dies, the pod ends by itself a minute later. */
export async function startProbePod(pods: Pods, plan: PodStartPlan, signal: AbortSignal): Promise<ProbePod> {
  const attached = await pods.start({ ...plan, idleTimeoutMs: MINUTE }, signal);
  const { init, pod } = attached;
  const probePod = { names: plan.names, init, addresses: addressesOf(attached), node: pod.status?.hostIP };
  const listen = (port: number) =>
    init.listen(port, (connection) => connection.destroy(), { onAllAddresses: true });
  await abortable(Promise.all(Object.values(PROBE_PORTS).map(listen)), signal).catch(async (error) => {
    await removeProbePod(pods, probePod);
    throw error;
  });
  return probePod;
}

/** Deletes a probe pod. A failure is ignored, because the clean-up in reap.ts removes the pod later. */
export async function removeProbePod(pods: Pods, { init, names }: ProbePod): Promise<void> {
  init.close();
  await pods.remove(names).catch(() => {});
}

/**
 * The pod that canaries and tasks' pods try to connect to, to learn whether their policies are in force. It has no
 * policy of its own. Each server keeps one, starts it at first use, and replaces it when it is lost. Its name in the
 * cluster starts with `job-beacon`.
 */
export class TargetPod {
  readonly #pods: Pods;
  readonly #makePlan: () => PodStartPlan;
  readonly #closing: AbortSignal;
  #current?: { names: PodNames; ready: Promise<ProbePod> };

  constructor(pods: Pods, plan: () => PodStartPlan, closing: AbortSignal) {
    this.#pods = pods;
    this.#makePlan = plan;
    this.#closing = closing;
  }

  current(): { names: PodNames; ready: Promise<ProbePod> } {
    if (this.#current) return this.#current;
    const plan = this.#makePlan();
    const current = { names: plan.names, ready: startProbePod(this.#pods, plan, this.#closing) };
    const forget = async () => {
      if (this.#current === current) await this.close();
    };
    current.ready.then(({ init }) => init.closed).then(forget, forget);
    this.#current = current;
    return current;
  }

  async close(): Promise<void> {
    const { ready } = this.#current ?? {};
    this.#current = undefined;
    const probePod = await ready?.catch(() => undefined);
    if (probePod) await removeProbePod(this.#pods, probePod);
  }
}
