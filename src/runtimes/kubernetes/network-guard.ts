/**
 * Many CNIs ignore policies, and most apply one only after its pod has started. So nothing is taken on trust:
 * a canary proves that policies bind here, and each task's pod must show that its own has taken hold.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { CofferdamError } from '../../primitives/errors.ts';
import { formatDuration } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import type { Init } from '../shared/init/init.ts';
import { type Beacon, closeStation, openStation, PORTS, reaches, type Station } from './beacon.ts';
import { BOX, type Names } from './names.ts';
import type { Namespace } from './namespace.ts';
import { type Openings, opens, peerOf } from './network-policy.ts';
import { patience, patiently } from './patiently.ts';
import type { Plan, Pods } from './pods.ts';

const BETWEEN_DIALS = 100;
const KUBELET = 10_250;

/** The cluster would not keep untrusted work apart. */
export class Unsafe extends CofferdamError {
  constructor(why: string) {
    super('unavailable', `Untrusted work is refused: ${why}`);
  }
}

export interface GuardSettings {
  policyTimeout: number;
  acceptOpenNode: boolean;
  patience: number;
}

export class NetworkGuard {
  readonly #namespace: Namespace;
  readonly #pods: Pods;
  readonly #beacon: Beacon;
  readonly #settings: GuardSettings;

  constructor(namespace: Namespace, pods: Pods, beacon: Beacon, settings: GuardSettings) {
    this.#namespace = namespace;
    this.#pods = pods;
    this.#beacon = beacon;
    this.#settings = settings;
  }

  /** Resolves once the pod is cut off from the beacon, and the beacon has then been seen to be up. */
  async gate(init: Init, names: Names, signal: AbortSignal): Promise<void> {
    const waiting = patience(this.#settings.patience, signal);
    await patiently(waiting, () => this.#refuseOtherPolicies(names, signal));
    const tryBeacon = async () => {
      const beacon = await this.#beacon.current().opening;
      await this.#untilCutOff(init, beacon, 'a pod still reached another', signal);
    };
    await patiently(waiting, tryBeacon, (error) => error instanceof BeaconDown);
  }

  /** Runs a canary under the widest policy that a task can get. Resolves with what it found, in words. */
  async prove(plan: Plan & { openings: Openings }, signal: AbortSignal): Promise<string> {
    await this.#refuseOtherPolicies(plan.names, signal);
    const { names, opening } = this.#beacon.current();
    const control = { peer: peerOf(names), port: PORTS.control };
    const { ingress, egress } = plan.openings;
    const openings = { ingress: [...ingress, control], egress: [...egress, control] };
    const canary = await openStation(this.#pods, { ...plan, openings }, signal);
    try {
      const beacon = await abortable(opening, signal);
      return await abortable(this.#examine(canary, beacon, signal), signal);
    } finally {
      await closeStation(this.#pods, canary);
    }
  }

  async #examine(canary: Station, beacon: Station, signal: AbortSignal): Promise<string> {
    for (const [from, to, direction] of [
      [canary, beacon, 'a canary still reached another pod'],
      [beacon, canary, 'a canary could still be reached'],
    ] as const) {
      if (!(await this.#inTime(() => reaches(from.init, to.addresses, PORTS.control), signal)))
        throw new Error(
          'A canary and another pod cannot connect even where a policy lets them, which proves nothing.',
        );
      await this.#untilCutOff(from.init, to, direction, signal);
    }

    const [host, port] = await Promise.all(
      ['HOST', 'PORT'].map((part) => canary.init.variable(`KUBERNETES_SERVICE_${part}`)),
    );
    const open = [];
    if (await reaches(canary.init, [String(canary.node)], KUBELET)) open.push('its node');
    if (await reaches(canary.init, [String(host)], Number(port))) open.push('the API server');
    if (open.length === 0) return 'a canary is cut off from other pods, its node and the API server';
    const finding = `a canary is cut off from other pods, but reaches ${open.join(' and ')}`;
    if (this.#settings.acceptOpenNode) return `${finding}, which the operator accepts`;
    throw new Unsafe(
      `${finding}. Put any public addresses of theirs in COFFERDAM_EGRESS_DENY, or close them in the CNI, or ` +
        'accept this with COFFERDAM_KUBERNETES_ACCEPT_OPEN_NODE=true.',
    );
  }

  /** Twice in a row, since one lost packet would pass for a policy. */
  async #untilCutOff(init: Init, target: Station, otherwise: string, signal: AbortSignal): Promise<void> {
    const isBlocked = async () => !(await reaches(init, target.addresses, PORTS.closed));
    if (!(await this.#inTime(async () => (await isBlocked()) && isBlocked(), signal))) {
      throw new Unsafe(
        `this cluster does not enforce NetworkPolicy; ${otherwise} after ` +
          `${formatDuration(this.#settings.policyTimeout)}. See "Enforcement" in docs/kubernetes.md.`,
      );
    }
    if (!(await reaches(target.init, target.addresses, PORTS.closed).catch(() => false))) {
      target.init.close();
      throw new BeaconDown('The pod that the network was tried against has gone, which proves nothing.');
    }
  }

  /** Only a try that began after the deadline can fail this, so that a slow pod cannot discredit the cluster. */
  async #inTime(test: () => Promise<boolean>, signal: AbortSignal): Promise<boolean> {
    for (const deadline = performance.now() + this.#settings.policyTimeout; ; ) {
      const isLast = performance.now() > deadline;
      if (await test()) return true;
      if (isLast) return false;
      await sleep(BETWEEN_DIALS, null, { signal });
    }
  }

  async #refuseOtherPolicies({ labels }: Names, signal: AbortSignal): Promise<void> {
    const { items } = await this.#namespace.list('networkpolicies', { labelSelector: `!${BOX}` }, signal);
    const other = items.find((policy) => opens(policy, labels));
    if (!other) return;
    throw new Unsafe(
      `the NetworkPolicy "${other.metadata?.name}" in the namespace ${this.#namespace.name} also selects its ` +
        'pods, and policies add up. Remove it, or have it leave out the label security=high.',
    );
  }
}

class BeaconDown extends Error {}
