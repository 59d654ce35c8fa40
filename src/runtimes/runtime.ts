import type { Isolation, Resources, Spec } from '../api/spec.ts';
import type { Enforcement, ResourceUsage } from '../api/task.ts';
import type { Init, ResourceTotals } from './shared/init/init.ts';

/**
 * A runtime starts boxes. Each box first runs the init (native/init), a small program that runs commands and moves
 * files at the server's request. The runtime returns a connection to the init, through which all else is done.
 */
export interface Runtime {
  readonly name: string;
  readonly isolation: Isolation;
  readonly capabilities: readonly Capability[];
  /** Returns how much of this machine's memory and CPU to set aside for a box with these limits. */
  reserves(resources: Resources): Pick<Resources, 'memory' | 'cpus'>;
  /** Throws for a spec that is valid in general, but that this runtime cannot run. */
  admit?(spec: Spec): void;
  /** Checks that a box can be started here, or rejects with the cause and the fix. */
  ping(signal: AbortSignal): Promise<Enforcement>;
  /** Throws if the runtime has been found unsafe since `ping` succeeded. */
  throwIfUnsafe?(): void;
  /** Starts a box. It leaves nothing behind when it fails or is aborted. */
  provision(request: BoxRequest, signal: AbortSignal): Promise<Box>;
  /**
   * Connects again to a running box, and shuts out every connection with a lower `fencingToken`, so that a worker
   * which was replaced cannot come back. Rejects with `BoxGone` if the box has ended. A runtime has this method
   * only if its boxes outlive their connection and this process.
   */
  rejoin?(request: BoxRequest, fencingToken: number, signal: AbortSignal): Promise<Box>;
  /** Returns the boxes that this process is connected to and has not torn down. */
  list(): Promise<Box[]>;
  /**
   * Removes what dead processes have left behind. A box that another worker can take over with `rejoin` is kept if
   * `isWanted` returns true for its name.
   */
  tidy(isWanted: (name: string) => Promise<boolean>): Promise<void>;
  /** Resolves once every box that has been released is gone. */
  settled?(): Promise<void>;
}

/**
 * With `egress` a runtime can enforce a network policy, with `disk` a limit on files, and with `image` it runs
 * images.
 */
export type Capability = 'egress' | 'disk' | 'image';

export interface BoxRequest {
  /** The name is made from the task's uid and attempt, so it is unique, and safe in a path or a pod's name. */
  name: string;
  /** A limit that is not set gets the runtime's default. */
  resources: Resources;
  /** Gives trusted work the host's own network. By default a sandbox has no network. */
  sharesNetwork?: boolean;
  /** The folder of an unpacked image. By default the box sees the host's /usr. */
  rootfs?: string;
  /**
   * Whether the box is for a live sandbox, which stays open for many commands and can also write to /home/user.
   */
  isLive?: boolean;
  /** The task, for a runtime that must know it before the box starts. */
  task?: Pick<Spec, 'image' | 'env' | 'egress'> & {
    id: string;
    timeout: number;
    /** The image's reference by digest, if the image has been admitted and looked up already. */
    pinned?: string;
  };
}

export interface Box {
  /** A box that was started ahead of time, for the warm pool, is renamed for the attempt that gets it. */
  name: string;
  readonly init: Init;
  /** The environment that commands start from. */
  readonly env: Record<string, string>;
  readonly enforcement: Enforcement;
  /** Whether the runtime has already given the box the task's variables, and a network that obeys its policy. */
  readonly provides?: { env: boolean; network: boolean };
  /** This is set if the runtime pulled the image itself. */
  readonly imageDigest?: string;
  /** Resolves when the box is found to be over a limit. It never rejects. */
  readonly breached: Promise<Breach>;
  /** Returns the box's usage so far. It includes the init's own totals, if the init lived to report them. */
  measure(totals?: ResourceTotals): Measurement | Promise<Measurement>;
  /** An idle box, whose init has no request to serve, may be checked less often. */
  setIdle?(isIdle: boolean): void;
  /** Ends the box, and may be called more than once. Once it resolves, no process of the box is left. */
  teardown(): Promise<void>;
  /**
   * Ends a box in which the init has killed every other process. Unlike `teardown`, it may resolve before the init
   * has exited, and before the kernel has freed the box's namespaces.
   */
  release?(): Promise<void>;
}

/** A limit that a box went over, with the message for its task. */
export interface Breach {
  reason: 'oom' | 'limit';
  error: string;
}

/** The box ended while the server was not connected to it, or can no longer be reached. */
export class BoxGone extends Error {
  readonly reason: 'oom' | 'lost';

  constructor(reason: BoxGone['reason'], message: string) {
    super(message);
    this.reason = reason;
  }
}

export interface Measurement {
  usage: Omit<ResourceUsage, 'wallMs' | 'networkBytesIn' | 'networkBytesOut'>;
  breach?: Breach;
}
