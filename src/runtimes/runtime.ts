import type { Isolation, Resources } from '../tasks/spec.ts';
import type { Enforcement, Usage } from '../tasks/task.ts';
import type { Init, Totals } from './init/init.ts';

/** Starts our init in a box, and hands back the way to it. All else is done through the init. */
export interface Runtime {
  readonly name: string;
  readonly isolation: Isolation;
  readonly capabilities: readonly Capability[];
  /** What a box with these limits can take of the machine. */
  reserves(resources: Resources): Pick<Resources, 'memory' | 'cpus'>;
  /** Proves that a box can be had here, or rejects with the cause and the fix. */
  ping(signal: AbortSignal): Promise<Enforcement>;
  /** Leaves nothing behind when it fails or is aborted. */
  provision(request: BoxRequest, signal: AbortSignal): Promise<Box>;
  /** The boxes that have not been torn down. */
  list(): Promise<Box[]>;
  /** Removes what a process that died has left behind. */
  tidy(): Promise<void>;
}

/** `egress`: the box has no network but what we relay. `disk`: its files can be limited. */
export type Capability = 'egress' | 'disk' | 'image';

export interface BoxRequest {
  /** From the task's uid and attempt: unique, and safe in any name. */
  name: string;
  /** A limit that is not named gets the runtime's default. */
  resources: Resources;
  /** For trusted work: the host's own network, in place of none. */
  sharesNetwork?: boolean;
  /** The files that the box starts from, in place of the host's /usr. */
  rootfs?: string;
}

export interface Box {
  readonly name: string;
  readonly init: Init;
  /** The environment that commands start from. */
  readonly env: Record<string, string>;
  readonly enforcement: Enforcement;
  /** Resolves when the box is found over a limit; never rejects. */
  readonly breached: Promise<Breach>;
  /** The last reading, joined with the init's own totals if it lived to give them. */
  measure(totals?: Totals): Measurement;
  /** Idempotent. Once it resolves, no process of the box is left. */
  teardown(): Promise<void>;
}

export interface Breach {
  reason: 'oom' | 'limit';
  error: string;
}

export interface Measurement {
  usage: Omit<Usage, 'wallMs' | 'networkBytesIn' | 'networkBytesOut'>;
  breach?: Breach;
}
