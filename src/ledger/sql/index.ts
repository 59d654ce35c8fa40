import { retry } from '../../resilience/retry.ts';
import type { AuditNote } from '../../tasks/audit-event.ts';
import { Collision, type Database, type Reader } from '../database.ts';
import type { Change, Ledger } from '../ledger.ts';
import type { Seal } from '../oversight.ts';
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
import * as duties from './duties.ts';
import * as keys from './keys.ts';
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
export function sqlLedger(database: Database, terms: attempts.Terms & { seal: Seal }): Ledger {
  const listeners = new Set<(change: Change) => void>();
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
    (tx, dispatches: attempts.Dispatch[]) => attempts.receive(tx, dispatches, terms),
    attempts.sizeOfDispatch,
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
    submit: (by, tasks, options) => submitting({ by, tasks, ...options }),
    cancel: writing(requests.cancel),
    retry: writing(requests.retry),
    heartbeat: writing(requests.heartbeat),
    listDead: reading(deadLetters.listDead),
    listCancelledChildren: reading(deadLetters.listCancelledChildren),
    retryAll: writing(deadLetters.retryAll),
    purgeDead: writing(deadLetters.purgeDead),
    get: reading(reads.getTask),
    list: reading(reads.listTasks),
    situation: reading(reads.situation),
    readOutput: reading(reads.readOutput),
    readFile: reading(reads.readFile),
    setSchedule: writing(schedules.set),
    getSchedule: reading(schedules.get),
    listSchedules: reading(schedules.list),
    deleteSchedule: writing(schedules.remove),
    webhookSalts: reading(salts.webhookSalts),
    rotateWebhookSalt: writing(salts.rotateWebhookSalt),
    deleteWebhookSalt: writing(salts.deleteWebhookSalt),
    note: (by, note, subject) => noting([by.id, { ...subject, tenant: by.tenant }, note]),

    peek: reading(backlog.peek),
    // Not tried again, since asking the demand has effects.
    claim: (type, demand, lease) =>
      writeOnce((tx) => claim(tx, type, demand, lease)).then((claims) => claims()),
    renew: writing(attempts.renew),
    standing: reading(attempts.standing),
    record: (hold, report) => dispatching({ hold, report }),
    finish: (hold, outcome) => dispatching({ hold, report: outcome.report, outcome }),

    topics: reading(backlog.topics),
    readyIn: reading(backlog.readyIn),
    whichReady: reading(backlog.whichReady),

    lead: (lease) => database.lead(lease),
    resign: (term) => database.resign(term),
    reap: (term, limit) => write((tx) => duties.reap(tx, term, limit, terms)),
    waning: reading(duties.waning),
    settleLeases: writing(duties.settleLeases),
    prune: writing(duties.prune),
    dueSchedules: reading(schedules.due),
    fire: writing(schedules.fire),

    checkIn: writing(directory.checkIn),
    workers: reading(directory.workers),
    knownTypes: reading(directory.knownTypes),
    queues: reading(directory.queues),
    setPaused: writing(directory.setPaused),
    controls: reading(controls.controls),
    resizePool: writing(controls.resizePool),
    resetBreaker: writing(controls.resetBreaker),
    addKey: writing(keys.addKey),
    findKey: reading(keys.findKey),
    listKeys: reading(keys.listKeys),
    revokeKey: writing(keys.revokeKey),
    takeTokens: writing(takeTokens),
    remember: async (name, value) =>
      (await directory.recall(database, name)) ?? write((tx) => directory.remember(tx, name, value)),

    seal,
    // A ledger that cannot be written to can still be read.
    audit: (query) =>
      seal()
        .catch(() => {})
        .then(() => log.listEvents(database, query)),
    lastCheckpoint: reading(lastCheckpoint),
    blocks: reading(log.blocks),
    strays: reading(log.strays),
    notable: reading(log.notable),
    cursor: reading(log.cursor),
    moveCursor: writing(log.moveCursor),
    pruneAudit: (term, retention) => write((tx) => pruneAudit(tx, term, retention, terms.seal)),

    activity: reading(activity),
    usage: reading(usage.usage),
    setQuota: writing(usage.setQuota),
    quotas: reading(usage.quotas),
    overdue: reading(alerts.overdue),
    raise: writing(alerts.raise),
    alerts: reading(alerts.list),

    watch(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    ping: writing(directory.ping),
    now: async () => (await database.all<{ now: number }>('SELECT now_ms() AS now'))[0]?.now as number,
    close: () => database.close(),
  };
}
