import type { Shipper } from '../audit/shipper.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { Breakers } from '../monitoring/breakers.ts';
import type { Events } from '../monitoring/events.ts';
import type { Scoring } from '../monitoring/health/score.ts';
import type { WebhookKeys } from '../secrets/webhook-keys.ts';
import type { Registry } from '../worker/registry.ts';
import type { Worker } from '../worker/worker.ts';
import type { Admission } from './admission.ts';
import type { TaskWatcher } from './task-watcher.ts';

/** The long-lived objects that the service works with. All requests share them. */
export interface ServiceParts {
  ledger: Ledger;
  admission: Admission;
  taskWatcher: TaskWatcher;
  events: Events;
  /** The worker of this process. A process with the role `api` has one too, but it runs no tasks. */
  worker: Worker;
  /** The task types that this process knows, each with its pool of slots. */
  registry: Registry;
  breakers: Breakers;
  /** The thresholds and penalties from which a worker's health score is computed. */
  scoring: Scoring;
  webhookKeys: WebhookKeys;
  /** Each shipper copies the audit log to one sink: a file, ClickHouse or Kafka. */
  shippers: Shipper[];
  /** The key that verifies the audit log's checkpoints, which are the signed hashes that seal it. */
  publicKey: string;
}
