import { MINUTE, SECOND } from '../../primitives/units.ts';
import { abortable } from '../../resilience/wait.ts';
import type { Init } from '../shared/init/init.ts';
import { InitError } from '../shared/init/multiplexer.ts';
import type { Names } from './names.ts';
import type { Attached, Plan, Pods } from './pods.ts';

/** No policy opens `closed`. A canary's opens `control`, to show that nothing but a policy is in the way. */
export const PORTS = { closed: 7001, control: 7002 };
const DIAL = SECOND;
/** How a network says no. Any other error says nothing about it. */
const BLOCKED = ['ECONNREFUSED', 'ETIMEDOUT', 'EHOSTUNREACH', 'ENETUNREACH', 'ECONNRESET', 'EPERM', 'EACCES'];

/** One of our own pods, which accepts connections on both ports. */
export interface Station {
  names: Names;
  init: Init;
  /** One for each IP version that the cluster has. */
  addresses: string[];
  node?: string;
}

const addressesOf = ({ pod }: Attached) => pod.status?.podIPs?.flatMap(({ ip }) => ip ?? []) ?? [];

export async function reaches(init: Init, addresses: string[], port: number): Promise<boolean> {
  const answers = addresses.map((address) =>
    init.dial(address, port, DIAL).then(
      () => true,
      (error) => {
        if (error instanceof InitError && BLOCKED.includes(error.code)) return false;
        throw error;
      },
    ),
  );
  return (await Promise.all(answers)).includes(true);
}

/** The station ends by itself soon after this process does. */
export async function openStation(pods: Pods, plan: Plan, signal: AbortSignal): Promise<Station> {
  const attached = await pods.start({ ...plan, lonelyMs: MINUTE }, signal);
  const { init, pod } = attached;
  const station = { names: plan.names, init, addresses: addressesOf(attached), node: pod.status?.hostIP };
  const listen = (port: number) => init.listen(port, (caller) => caller.destroy(), { everywhere: true });
  await abortable(Promise.all(Object.values(PORTS).map(listen)), signal).catch(async (error) => {
    await closeStation(pods, station);
    throw error;
  });
  return station;
}

/** Whatever is left is reaped. */
export async function closeStation(pods: Pods, { init, names }: Station): Promise<void> {
  init.close();
  await pods.remove(names).catch(() => {});
}

/** A target that is known to be up: a plain pod that this process keeps, and replaces when it is lost. */
export class Beacon {
  readonly #pods: Pods;
  readonly #plan: () => Plan;
  readonly #closing: AbortSignal;
  #current?: { names: Names; opening: Promise<Station> };

  constructor(pods: Pods, plan: () => Plan, closing: AbortSignal) {
    this.#pods = pods;
    this.#plan = plan;
    this.#closing = closing;
  }

  current(): { names: Names; opening: Promise<Station> } {
    if (this.#current) return this.#current;
    const plan = this.#plan();
    const current = { names: plan.names, opening: openStation(this.#pods, plan, this.#closing) };
    const forget = () => (this.#current === current ? this.close() : undefined);
    current.opening.then(({ init }) => init.closed).then(forget, forget);
    this.#current = current;
    return current;
  }

  async close(): Promise<void> {
    const { opening } = this.#current ?? {};
    this.#current = undefined;
    const station = await opening?.catch(() => undefined);
    if (station) await closeStation(this.#pods, station);
  }
}
