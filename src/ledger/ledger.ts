import type { Page } from '../tasks/api.ts';
import type { AuditEvent, AuditNote } from '../tasks/audit-event.ts';
import type { Key, Principal } from '../tasks/keys.ts';
import type { State, Verdict } from '../tasks/states.ts';
import type { Result, Snapshot, Stream, Task } from '../tasks/task.ts';

/**
 * The only truth. A write has reached the disk when its promise resolves, together with its audit events.
 * All times come from the database's clock.
 */
export interface Ledger {
  /** All or nothing. A known id with the same digest gives the known task; with another, a conflict. */
  submit(by: Actor, tasks: NewTask[], options: SubmitOptions): Promise<Submitted[]>;
  /** Ends a queued task, and asks the worker of a running one to stop it. */
  cancel(by: Actor, id: string): Promise<Entry | undefined>;
  retry(by: Actor, id: string): Promise<Entry | undefined>;

  /** Takes up to `limit` due tasks of a type, and counts an attempt for each. */
  claim(type: string, limit: number, lease: Lease): Promise<Claim[]>;
  /** Milliseconds until a queued task of this type is due, if there is one. */
  nextDue(type: string): Promise<number | undefined>;
  renew(attempts: Attempt[], lease: Lease): Promise<Standing[]>;
  standing(attempts: Attempt[]): Promise<Standing[]>;
  /** Like `finish`, this writes nothing and gives false once the attempt is no longer the running one. */
  record(attempt: Attempt, report: Report): Promise<boolean>;
  finish(attempt: Attempt, outcome: Outcome): Promise<boolean>;
  /** Ends, as `lost`, up to `limit` attempts whose lease has run out, and counts them. */
  reap(worker: string, limit: number): Promise<number>;

  get(tenant: string, id: string): Promise<Entry | undefined>;
  list(tenant: string, query: Paging & { state?: State; type?: string; queue?: string }): Promise<Page<Task>>;
  /** The next piece of output from `offset` on; empty at the end of what is stored. */
  readOutput(attempt: Attempt, stream: Stream, offset: number): Promise<Buffer>;
  readFile(uid: string, path: string): Promise<Buffer | undefined>;

  /** Audits what changed nothing, such as a refusal. */
  note(by: Actor, note: AuditNote, subject: { id?: string; type?: string }): Promise<void>;
  audit(tenant: string, query: Paging & { task?: string; action?: string }): Promise<Page<AuditEvent>>;

  /** Gives the known key if one has this hash. */
  addKey(by: Actor, key: Omit<Key, 'createdAt' | 'revokedAt'>, hash: string): Promise<Key>;
  findKey(hash: string): Promise<Key | undefined>;
  listKeys(query: Paging): Promise<Page<Key>>;
  revokeKey(by: Actor, id: string): Promise<Key | undefined>;

  /** Stores a fact about the installation unless it is known, and gives the stored value. */
  remember(name: string, value: string): Promise<string>;
  /** Calls `listener` after each commit, until the returned function is called. */
  watch(listener: (change: Change) => void): () => void;
  ping(): Promise<void>;
  close(): Promise<void>;
}

export type Actor = Pick<Principal, 'id' | 'tenant'>;

export interface Paging {
  limit: number;
  cursor?: string;
}

export interface NewTask extends Pick<Task, 'id' | 'type' | 'queue' | 'priority' | 'metadata'> {
  delay: number;
  maxRetries: number;
  digest: string;
  snapshot: Snapshot;
  /** The whole spec, opaque to the ledger. */
  body: string;
}

export interface SubmitOptions {
  /** How many tasks the tenant may have queued. */
  maxQueued: number;
  /** Inserts the tasks already claimed, so that no other worker can take them. */
  claim?: Lease;
}

export interface Entry {
  /** Unique across tenants, and safe in any name. */
  uid: string;
  task: Task;
}

export interface Submitted extends Entry {
  created: boolean;
}

export interface Lease {
  worker: string;
  duration: number;
}

export interface Attempt {
  uid: string;
  attempt: number;
}

export interface Claim extends Attempt {
  tenant: string;
  id: string;
  type: string;
  body: string;
}

export type Standing = 'held' | 'cancelled' | 'lost';

export interface Report {
  /** As JSON. */
  progress?: string;
  output?: { stream: Stream; offset: number; bytes: Buffer }[];
  notes?: AuditNote[];
}

export interface Outcome {
  verdict: Verdict;
  result: Result;
  files?: { path: string; bytes: Buffer }[];
  /** The last of the attempt's output and events. */
  report?: Report;
  /** What followed the execution. */
  notes?: AuditNote[];
}

/** `unknown` means that another process wrote, so anything may have changed. */
export type Change =
  | { kind: 'queued'; uid: string; type: string }
  | { kind: 'cancelling' | 'output' | 'ended'; uid: string }
  | { kind: 'unknown' };
