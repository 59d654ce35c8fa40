import type { Key, Principal } from '../../api/keys.ts';
import type { Page } from '../../api/page.ts';
import type { Actor, Paging, SaltRotation, WebhookSalts, WorkerControls, WorkerEntry } from '../records.ts';

/** The workers, and what admins have told them to do. */
export interface WorkerStore {
  /**
   * Stores the worker's report, and adds its task types to `knownTypes` for good. With no report, it removes the
   * worker.
   */
  checkIn(worker: string, report?: WorkerEntry['report']): Promise<void>;
  list(): Promise<WorkerEntry[]>;
  knownTypes(): Promise<string[]>;
  controls(): Promise<WorkerControls>;
  /**
   * Sets how many tasks of the type each worker runs at once. With null, each worker goes back to its own setting.
   */
  resizePool(by: Actor, type: string, slots: number | null): Promise<void>;
  resetBreaker(by: Actor, name: string): Promise<void>;
}

export interface KeyToAdd extends Principal {
  name: string;
  /** How long the key is valid, in milliseconds. Without it, the key does not expire. */
  expiresIn?: number;
}

export interface KeyStore {
  /** Stores a key. If a key with this hash is known, it gives that one. */
  add(by: Actor, key: KeyToAdd, hash: string): Promise<Key>;
  /** Finds a key by the hash of its token. It finds a revoked key, but not an expired one. */
  find(hash: string): Promise<Key | undefined>;
  list(query: Paging): Promise<Page<Key>>;
  revoke(by: Actor, id: string): Promise<Key | undefined>;
}

/** The salts from which webhook signing keys are derived. A destination is a receiver of webhooks. */
export interface WebhookSaltStore {
  get(tenant: string, destination: string): Promise<WebhookSalts>;
  rotate(by: Actor, rotation: SaltRotation): Promise<void>;
  /** Gives whether the destination had a salt. */
  delete(by: Actor, destination: string, origin: string): Promise<boolean>;
}
