import type { Isolation, Resources, Spec } from '../api/spec.ts';
import type { Enforcement, Usage } from '../api/task.ts';
import type { Init, Totals } from './shared/init/init.ts';

/** Starts our init in a box, and hands back the way to it. All else is done through the init. */
export interface Runtime {
  readonly name: string;
  readonly isolation: Isolation;
  readonly capabilities: readonly Capability[];
  /** What a box with these limits can take of the machine. */
  reserves(resources: Resources): Pick<Resources, 'memory' | 'cpus'>;
  /** Refuses what only this runtime cannot run. */
  admit?(spec: Spec): void;
  /** Proves that a box can be had here, or rejects with the cause and the fix. */
  ping(signal: AbortSignal): Promise<Enforcement>;
  /** Throws if what `ping` proved has since been found untrue. */
  vouch?(): void;
  /** Leaves nothing behind when it fails or is aborted. */
  provision(request: BoxRequest, signal: AbortSignal): Promise<Box>;
  /**
   * Only where boxes outlive their connection, and this process. Connects to one anew, which shuts out
   * whoever had it at a lower `turn`. Rejects with `BoxGone` if it has ended.
   */
  rejoin?(request: BoxRequest, turn: number, signal: AbortSignal): Promise<Box>;
  /** The boxes that this process holds, and has not torn down. */
  list(): Promise<Box[]>;
  /** Removes what a process that died has left behind, but not a box that another may yet adopt. */
  tidy(isWanted: (name: string) => Promise<boolean>): Promise<void>;
}

/** `egress`: the box's network can be held to a policy. `disk`: its files can be limited. */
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
  /** For a live sandbox, which can also write to /home/user. */
  isLive?: boolean;
  /** For a runtime that has to know it before the box starts. */
  task?: Pick<Spec, 'image' | 'env' | 'egress'> & {
    id: string;
    timeout: number;
    /** The image by its digest, where it has been admitted and looked up already. */
    pinned?: string;
  };
}

export interface Box {
  /** One that was started ahead of time takes the name of the attempt that gets it. */
  name: string;
  readonly init: Init;
  /** The environment that commands start from. */
  readonly env: Record<string, string>;
  readonly enforcement: Enforcement;
  /** What it has of the task already: its variables, and a network that keeps to its egress policy. */
  readonly has?: { env: boolean; network: boolean };
  /** Where the runtime fetched the image itself. */
  readonly imageDigest?: string;
  /** Resolves when the box is found over a limit; never rejects. */
  readonly breached: Promise<Breach>;
  /** The last reading, joined with the init's own totals if it lived to give them. */
  measure(totals?: Totals): Measurement | Promise<Measurement>;
  /** While the init is asked for nothing, the box may be watched less closely. */
  setIdle?(isIdle: boolean): void;
  /** Idempotent. Once it resolves, no process of the box is left. */
  teardown(): Promise<void>;
}

export interface Breach {
  reason: 'oom' | 'limit';
  error: string;
}

export class BoxGone extends Error {
  readonly reason: 'oom' | 'lost';

  constructor(reason: BoxGone['reason'], message: string) {
    super(message);
    this.reason = reason;
  }
}

export interface Measurement {
  usage: Omit<Usage, 'wallMs' | 'networkBytesIn' | 'networkBytesOut'>;
  breach?: Breach;
}
