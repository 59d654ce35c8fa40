/** These are the ways in which a worker asks the ledger for tasks. */
import type { AttemptId, Claim, ClaimTerms, Lane, Reservation } from './records.ts';

/** A token bucket that all processes draw on. It gains `limit` tokens every `per` milliseconds. */
export interface Rate {
  limit: number;
  per: number;
  burst?: number;
}

/** Tells the ledger which tasks of a type a worker would take now. */
export interface LaneFilter {
  /** If this gives false, none of the tenant's lanes is read. */
  acceptsTenant?(tenant: string): boolean;
  accepts(lane: Lane): boolean;
  /** The ledger calls this when it has had to step over this many of a tenant's lanes. */
  onSkipped?(tenant: string, lanes: number): void;
}

/** What waits in the queue of one type. */
export interface Peek {
  /** Whether no task is ready, for any worker. */
  isEmpty: boolean;
  /** Some of the lanes that the worker can take tasks from. This is empty only if there are none. */
  lanes: Lane[];
  /** How soon the next delayed task is due. */
  dueInMs?: number;
}

/** What a worker asks for when it claims tasks of one type. */
export interface ClaimRequest extends LaneFilter {
  /** The most tasks to claim. */
  limit: number;
  /**
   * Each claimed task takes a token from this bucket. When none is left, the ledger calls `onSpent` with the time
   * until the next token.
   */
  rate?: Rate & { onSpent(retryInMs: number): void };
  /** The ledger calls this when it leaves tasks queued because their tenant has reached its quota. */
  onQuota?(): void;
  /** The ledger asks this just before it claims each task. If the answer is false, the task stays queued. */
  takes(task: { uid: string; lane: Lane; reserves: Partial<Reservation> }): boolean;
}

/** What a transaction has done, just before its commit. */
export interface PendingCommit {
  /** The types of the tasks that it has made ready. */
  readyTypes: Set<string>;
  ended: AttemptId[];
}

/** A claim that is made in another write's commit. The ledger calls exactly one of its two functions. */
export interface JoinedClaim {
  type: string;
  request: ClaimRequest;
  terms: ClaimTerms;
  onClaimed(claims: Claim[]): void;
  onFailed(): void;
}

export type CommitJoiner = (commit: PendingCommit) => JoinedClaim | undefined;
