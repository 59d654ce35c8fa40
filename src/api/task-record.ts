/** The record of a task, and its parts. task.ts has the schemas that describe them. */
import type { Egress, Isolation } from './spec.ts';
import type { TaskState } from './states.ts';

/** The record of a task. Its times are in ISO 8601, in UTC. */
export type Task = {
  /** The task's id, which is unique within its tenant. */
  id: string;
  /** The type that the spec named. */
  type: string;
  /** Where the task is in its life. */
  state: TaskState;
  /** How often a worker has claimed the task. It is 0 before the first attempt. */
  attempt: number;
  /** The queue that the task belongs to. */
  queue: string;
  /** A task with a higher priority runs sooner. */
  priority: number;
  /** The spec's `metadata`. */
  metadata: Record<string, unknown>;
  /** The spec, without its secrets and file contents. */
  spec: SpecSnapshot;
  /** The spec's `payload`. */
  payload?: unknown;
  /** When the task was accepted. */
  createdAt: string;
  /** When the current or next attempt may start. */
  dueAt: string;
  /** When the latest attempt started, or null if there has been none. */
  startedAt: string | null;
  /** When the task ended, or null if it has not. */
  endedAt: string | null;
  /** When the task will be stopped unless it gets a heartbeat. Only a running task with a `lease` has this field. */
  leaseEndsAt?: string;
  /** Why a queued task has not started. Only `get` fills this in. */
  waitingFor?: string;
  /** What the latest attempt last passed to `progress`. */
  progress: unknown;
  /** How the task ended. It is null until then. */
  result: Result | null;
  /** How the previous attempt ended, while the task is being retried. */
  lastResult?: Result;
  /** On a webhook call that reports the end of another task, this names that task. */
  triggeredBy?: {
    /** The id of the task that ended. */
    id: string;
    /** The type of the task that ended. */
    type: string;
  };
  /**
   * This is set if the key is not allowed to use the task's type. The payload, progress and output are then left
   * out.
   */
  withheld?: true;
};

/**
 * Why an attempt ended. A command has `exited`, and a handler has `returned`. `limit` means a breached limit other
 * than memory, and `lost` means that the worker or the sandbox went away.
 */
export type EndReason =
  'exited' | 'returned' | 'timeout' | 'oom' | 'limit' | 'cancelled' | 'lost' | 'lease_expired' | 'error';

/** How an attempt ended. */
export type Result = {
  /** Why the attempt ended. */
  reason: EndReason;
  /** The command's exit code, which is 128+n after signal n. It is null if no exit was seen. */
  exitCode: number | null;
  /** The name of the signal that ended the command, or null. */
  signal: string | null;
  /** What the handler returned. */
  value?: unknown;
  /** What went wrong, in words. */
  error?: string;
  /** What the handler threw. */
  thrown?: Thrown;
  /** The isolation that the command ran under, or null if no command ran. */
  isolation: Isolation | null;
  /** The digest of the image that the command ran in. */
  imageDigest?: string;
  /** What enforced each limit. */
  enforcement?: Enforcement;
  /** What the attempt used, or null if nothing was measured. */
  usage: ResourceUsage | null;
  /** Whether output was cut off at the limit. */
  truncated: boolean;
  /** The files that matched `outputs`. `file(id, path)` downloads one. */
  files?: FileDigest[];
  /** The files that matched `outputs` but were not kept. */
  omittedFiles?: {
    /** The path in the workspace. */
    path: string;
    /** Why the file was left out. */
    why: string;
  }[];
};

/** An error as it is stored. */
export type ThrownError = {
  /** The error's name, such as `TypeError`. */
  name: string;
  /** The error's message. */
  message: string;
  /** The error's stack trace, if it had one. */
  stack?: string;
};

/** What a handler threw. */
export type Thrown = ThrownError & {
  /** The chain of the error's causes, nearest first. */
  causes: ThrownError[];
};

/** What an attempt used. A figure is null if it could not be measured. */
export type ResourceUsage = {
  /** How long the attempt ran. */
  wallMs: number;
  /** The CPU time of all its processes. */
  cpuMs: number | null;
  /** The most memory that it used at once. */
  peakMemoryBytes: number | null;
  /** What it read from real disks, which excludes a workspace in memory. */
  diskReadBytes: number | null;
  /** What it wrote to real disks. */
  diskWriteBytes: number | null;
  /** What it received from the network. */
  networkBytesIn: number | null;
  /** What it sent to the network. */
  networkBytesOut: number | null;
  /** The space that the sandbox's files took at the end. */
  diskUsedBytes: number | null;
};

/** The mechanism that enforced each limit. A `watchdog` polls the usage, and so reacts later than the kernel. */
export type Enforcement = {
  /** What enforced `resources.memory`. */
  memory: 'cgroup' | 'cgroup+watchdog' | 'watchdog' | 'none';
  /** What enforced `resources.cpus`. */
  cpus: 'cgroup' | 'watchdog' | 'none';
  /** What enforced `resources.pids`. */
  pids: 'cgroup' | 'rlimit' | 'watchdog' | 'none';
  /** What enforced `resources.disk`. */
  disk: 'tmpfs' | 'watchdog' | 'none';
};

/** Identifies some content without showing it. */
export type Digest = {
  /** The length in bytes. */
  size: number;
  /** The SHA-256 hash, in hex. */
  sha256: string;
};

/** Identifies a file without showing its content. */
export type FileDigest = Digest & {
  /** The path in the workspace. */
  path: string;
};

/** The part of a spec that may be shown and audited. */
export type SpecSnapshot = {
  /** The container image. */
  image?: string;
  /** The command. */
  cmd?: string | string[];
  /** The names of the environment variables, without their values. */
  env?: string[];
  /** The files that were put in the workspace. */
  files?: FileDigest[];
  /** The size and hash of the standard input. */
  stdin?: Digest;
  /** The patterns of the files to keep. */
  outputs?: string[];
  /** The task's limits. */
  resources?: {
    /** The limit on memory, in bytes. */
    memory?: number;
    /** The limit on CPUs. */
    cpus?: number;
    /** The limit on processes and threads. */
    pids?: number;
    /** The limit on disk space, in bytes. */
    disk?: number;
  };
  /** What the sandbox may connect to. */
  egress?: Egress;
  /** The weakest isolation that will do. */
  isolation?: Isolation;
  /** How long each attempt may run. */
  timeoutMs?: number;
  /** The size and hash of the payload's JSON. */
  payload?: Digest;
  /** The ids of the tasks that must complete first. */
  after?: string[];
  /** The features that a worker must offer to run the task, such as `gpu`. */
  capabilities?: string[];
  /** How long the task may go without a heartbeat. */
  leaseMs?: number;
  /** The origin of the webhook's URL. The rest of the URL is left out, because it often holds a secret. */
  webhook?: string;
  /** How often the task may be retried. */
  maxRetries?: number;
  /** Whether a non-zero exit, a timeout or a breached limit is retried too. */
  retryOnFailure?: boolean;
};
