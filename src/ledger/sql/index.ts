import type { AuditNote } from '../../api/audit-event.ts';
import { retry } from '../../resilience/retry.ts';
import { Collision, type Database, type Reader } from '../database.ts';
import type { Ledger, LedgerChange } from '../ledger.ts';
import type { Seal } from '../stores/audit.ts';
import { activity } from './activity.ts';
import * as alerts from './alerts.ts';
import * as attempts from './attempts.ts';
import { addEvent, type Subject } from './audit.ts';
import * as log from './audit-log.ts';
import { pruneAudit } from './audit-retention.ts';
import * as backlog from './backlog.ts';
import { batched, type Write } from './batch.ts';
import { claim } from './claims.ts';
import * as controls from './controls.ts';
import * as deadLetters from './dead-letters.ts';
import { tellDependents } from './dependents.ts';
import * as directory from './directory.ts';
import * as keys from './keys.ts';
import * as duties from './maintenance.ts';
import { takeTokens } from './rates.ts';
import * as reads from './reads.ts';
import * as requests from './requests.ts';
import * as schedules from './schedules.ts';
import { hasUnsealed, lastCheckpoint, sealBlock } from './sealing.ts';
import { sizeOfSubmission, submit } from './submit.ts';
import { Transaction } from './transaction.ts';
import * as usage from './usage.ts';
import * as salts from './webhook-salts.ts';

const SEAL_AT_ONCE = 20;
const AFTER_COLLISION = {
  retries: 8,
  baseMs: 5,
  shouldRetry: (error: unknown) => error instanceof Collision,
};

/** The ledger, on either database. */
export function sqlLedger(database: Database, terms: attempts.AttemptPolicy & { seal: Seal }): Ledger {
  const listeners = new Set<(change: LedgerChange) => void>();
  database.onChange = (change) => {
    for (const listener of listeners) listener(change);
  };

  const writeOnce: Write = async (work) => {
    const { value, changes } = await database.transact(async (session) => {
      const tx = new Transaction(session);
      const value = await work(tx);
      await tellDependents(tx);
      tx.finish();
      return { value, changes: tx.changes };
    });
    changes.forEach(database.onChange);
    database.broadcast(changes);
    return value;
  };
  const write: Write = (work) => retry(() => writeOnce(work), AFTER_COLLISION);
  const reading =
    <Args extends unknown[], T>(work: (reader: Reader, ...args: Args) => Promise<T>) =>
    (...args: Args) =>
      work(database, ...args);
  const writing =
    <Args extends unknown[], T>(work: (tx: Transaction, ...args: Args) => Promise<T>) =>
    (...args: Args) =>
      write((tx) => work(tx, ...args));

  const submitting = batched(write, submit, sizeOfSubmission);
  const dispatching = batched(
    write,
    (tx, dispatches: attempts.AttemptUpdate[]) => attempts.receive(tx, dispatches, terms),
    attempts.sizeOfUpdate,
  );
  const noting = batched(
    write,
    async (tx, notes: [string, Subject, AuditNote][]) => notes.map((note) => addEvent(tx, ...note)),
    () => 4000,
  );

  const sealing = batched(
    write,
    async (tx, calls: undefined[]) => Array(calls.length).fill(await sealBlock(tx, terms.seal)),
    () => 0,
  );
  async function seal(): Promise<boolean> {
    let hasMore = await hasUnsealed(database);
    for (let blocks = 0; hasMore && blocks < SEAL_AT_ONCE; blocks++) hasMore = await sealing(undefined);
    return hasMore;
  }

  return {
    tasks: {
      submit: (by, tasks, options) => submitting({ by, tasks, ...options }),
      cancel: writing(requests.cancel),
      retry: writing(requests.retry),
      heartbeat: writing(requests.heartbeat),
      get: reading(reads.getTask),
      list: reading(reads.listTasks),
      waitStatus: reading(reads.situation),
      readOutput: reading(reads.readOutput),
      readFile: reading(reads.readFile),
    },
    deadLetters: {
      list: reading(deadLetters.listDead),
      listCancelledChildren: reading(deadLetters.listCancelledChildren),
      retry: writing(deadLetters.retryAll),
      purge: writing(deadLetters.purgeDead),
    },
    schedules: {
      set: writing(schedules.set),
      get: reading(schedules.get),
      list: reading(schedules.list),
      delete: writing(schedules.remove),
      due: reading(schedules.due),
      fire: writing(schedules.fire),
    },
    claims: {
      peek: reading(backlog.peek),
      // Not tried again, since asking the demand has effects.
      claim: (type, demand, lease) =>
        writeOnce((tx) => claim(tx, type, demand, lease)).then((claims) => claims()),
      renew: writing(attempts.renew),
      statusOf: reading(attempts.standing),
      record: (hold, report) => dispatching({ hold, report }),
      finish: (hold, outcome) => dispatching({ hold, report: outcome.report, outcome }),
    },
    queues: {
      topics: reading(backlog.topics),
      readyIn: reading(backlog.readyIn),
      whichReady: reading(backlog.whichReady),
      list: reading(directory.queues),
      setPaused: writing(directory.setPaused),
    },
    leader: {
      lead: (lease) => database.lead(lease),
      resign: (term) => database.resign(term),
      reapClaims: (term, limit) => write((tx) => duties.reap(tx, term, limit, terms)),
      expiringLeases: reading(duties.waning),
      settleLeases: writing(duties.settleLeases),
      prune: writing(duties.prune),
    },
    workers: {
      checkIn: writing(directory.checkIn),
      list: reading(directory.workers),
      knownTypes: reading(directory.knownTypes),
      controls: reading(controls.controls),
      resizePool: writing(controls.resizePool),
      resetBreaker: writing(controls.resetBreaker),
    },
    keys: {
      add: writing(keys.addKey),
      find: reading(keys.findKey),
      list: reading(keys.listKeys),
      revoke: writing(keys.revokeKey),
    },
    webhookSalts: {
      get: reading(salts.webhookSalts),
      rotate: writing(salts.rotateWebhookSalt),
      delete: writing(salts.deleteWebhookSalt),
    },
    audit: {
      add: (by, note, subject) => noting([by.id, { ...subject, tenant: by.tenant }, note]),
      seal,
      // A ledger that cannot be written to can still be read.
      list: (query) =>
        seal()
          .catch(() => {})
          .then(() => log.listEvents(database, query)),
      lastCheckpoint: reading(lastCheckpoint),
      blocks: reading(log.blocks),
      unsealed: reading(log.strays),
      notable: reading(log.notable),
      cursor: reading(log.cursor),
      moveCursor: writing(log.moveCursor),
      prune: (term, retention) => write((tx) => pruneAudit(tx, term, retention, terms.seal)),
    },
    usage: {
      activity: reading(activity),
      hourly: reading(usage.usage),
      setQuota: writing(usage.setQuota),
      quotas: reading(usage.quotas),
    },
    alerts: {
      overdue: reading(alerts.overdue),
      raise: writing(alerts.raise),
      list: reading(alerts.list),
    },

    takeTokens: writing(takeTokens),
    remember: async (name, value) =>
      (await directory.recall(database, name)) ?? write((tx) => directory.remember(tx, name, value)),
    watch(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    ping: writing(directory.ping),
    now: async () => (await database.all<{ now: number }>('SELECT now_ms() AS now'))[0]?.now as number,
    close: () => database.close(),
  };
}
