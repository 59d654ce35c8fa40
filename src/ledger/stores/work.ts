import type { Queue } from '../../api/reports.ts';
import type { ClaimRequest, CommitJoiner, LaneFilter, Peek } from '../claim-requests.ts';
import type {
  Actor,
  AttemptId,
  AttemptOutcome,
  AttemptReport,
  Claim,
  ClaimStatus,
  ClaimTerms,
  ClaimToken,
  ExpiringLease,
  LeaderTerm,
  Topic,
} from '../records.ts';

/** How a worker takes tasks and reports on them. */
export interface ClaimStore {
  /** Looks at a type's queue without a lock. The result has a lane of each of the `tenants` that has one. */
  peek(type: string, filter: LaneFilter, tenants?: string[]): Promise<Peek>;
  /** Takes due tasks of a type in the order of `fair-share.ts`, and counts an attempt for each. */
  claim(type: string, request: ClaimRequest, terms: ClaimTerms): Promise<Claim[]>;
  /**
   * From now on, asks `joiner` for a claim before each commit of this process's submits or results. That saves the
   * claim a commit of its own.
   */
  joinCommits(joiner: CommitJoiner): void;
  renew(tokens: ClaimToken[], terms: ClaimTerms): Promise<ClaimStatus[]>;
  /**
   * Tells whether each claim still holds. Given only an `AttemptId`, it tells whether any worker holds that
   * attempt.
   */
  statusOf(attempts: (AttemptId | ClaimToken)[]): Promise<ClaimStatus[]>;
  /** Stores output and events of a running attempt. Once the claim is lost, it writes nothing and gives false. */
  record(token: ClaimToken, report: AttemptReport): Promise<boolean>;
  /** Ends an attempt. Once the claim is lost, it writes nothing and gives false. */
  finish(token: ClaimToken, outcome: AttemptOutcome): Promise<boolean>;
}

export interface QueueStore {
  /** Lists the queues that are paused or hold tasks, the longest first. */
  list(): Promise<Queue[]>;
  setPaused(by: Actor, queue: string, paused: boolean): Promise<Queue>;
  /**
   * Lists the unpaused topics that have tasks ready. A topic is a task type plus a queue name. This, `readyIn` and
   * `whichReady` are used to keep the Redis streams in step with the ledger.
   */
  topics(): Promise<(Topic & { ready: number })[]>;
  readyIn(topic: Topic, limit: number): Promise<string[]>;
  /** Gives those of the uids whose tasks wait to be claimed. */
  whichReady(uids: string[]): Promise<string[]>;
}

/** The election of the leader, and the leader's work on tasks. A write under a term that is over is refused. */
export interface LeaderStore {
  /** Makes the worker the leader, or renews its term. It gives undefined if another worker is the leader. */
  lead(terms: ClaimTerms): Promise<LeaderTerm | undefined>;
  resign(term: LeaderTerm): Promise<void>;
  /**
   * Handles up to `limit` attempts whose claim has run out, and counts them. Each is ended, or offered to other
   * workers if its box can be reached again.
   */
  reapClaims(term: LeaderTerm, limit: number): Promise<number>;
  /**
   * Lists the tasks whose lease has run out, and the tasks of `tenant` that have used a tenth of theirs. A lease
   * is the time within which a task's client must send a heartbeat.
   */
  expiringLeases(tenant?: string): Promise<ExpiringLease[]>;
  /**
   * Renews the leases in `renew`, and asks the tasks in `expire` to stop, unless a heartbeat has come meanwhile.
   */
  settleLeases(term: LeaderTerm, uids: { renew: string[]; expire: string[] }): Promise<void>;
  /** Deletes up to `limit` tasks that ended over `ageMs` ago, and counts them. */
  prune(term: LeaderTerm, ageMs: number, limit: number): Promise<number>;
}
