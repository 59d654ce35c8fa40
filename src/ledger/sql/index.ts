import type { AuditNote } from '../../api/audit-event.ts';
import type { Database, SqlReader } from '../database.ts';
import type { AttemptOutcome, ClaimToken, Ledger, LedgerChange } from '../ledger.ts';
import type { Seal } from '../stores/audit.ts';
import { activity } from './activity.ts';
import * as alerts from './alerts.ts';
import * as attempts from './attempts.ts';
import { addEvent, type Subject } from './audit.ts';
import * as log from './audit-log.ts';
import { pruneAudit } from './audit-retention.ts';
import { listEvents } from './audit-search.ts';
import * as backlog from './backlog.ts';
import { groupCommit } from './batch.ts';
import { claim } from './claims.ts';
import * as controls from './controls.ts';
import * as deadLetters from './dead-letters.ts';
import { hasOutputToSweep, sweepOutput } from './deletion.ts';
import * as directory from './directory.ts';
import { readFile, splitFiles } from './files.ts';
import * as keys from './keys.ts';
import * as maintenance from './maintenance.ts';
import { quotas, setQuota } from './quotas.ts';
import { takeTokens } from './rates.ts';
import * as reads from './reads.ts';
import * as requests from './requests.ts';
import * as schedules from './schedules.ts';
import { hasUnsealed, lastCheckpoint, sealBlock } from './sealing.ts';
import { sizeOfSubmission, submit } from './submit.ts';
import type { Transaction } from './transaction.ts';
import * as usage from './usage.ts';
import * as salts from './webhook-salts.ts';
import { Writer } from './writer.ts';

const MAX_BLOCKS_PER_SEAL = 20;

/** Builds the ledger on SQLite or Postgres. */
export function sqlLedger(database: Database, policy: attempts.AttemptPolicy & { seal: Seal }): Ledger {
  const listeners = new Set<(change: LedgerChange) => void>();
  database.onChange = (change) => {
    for (const listener of listeners) listener(change);
  };

  const writer = new Writer(database);
  const { write } = writer;
  const reading =
    <Args extends unknown[], T>(work: (reader: SqlReader, ...args: Args) => Promise<T>) =>
    (...args: Args) =>
      work(database, ...args);
  const writing =
    <Args extends unknown[], T>(work: (tx: Transaction, ...args: Args) => Promise<T>) =>
    (...args: Args) =>
      write((tx) => work(tx, ...args));

  const submitInBatch = groupCommit(writer.writeAndClaim, submit, sizeOfSubmission);
  const updateInBatch = groupCommit(
    writer.writeAndClaim,
    (tx, updates: attempts.AttemptUpdate[]) => attempts.applyUpdates(tx, updates, policy),
    attempts.sizeOfUpdate,
  );
  const auditInBatch = groupCommit(
    write,
    async (tx, notes: [string, Subject, AuditNote][]) => notes.map((note) => addEvent(tx, ...note)),
    () => 4000,
  );

  const sealInBatch = groupCommit(
    write,
    async (tx, calls: undefined[]) => Array(calls.length).fill(await sealBlock(tx, policy.seal)),
    () => 0,
  );
  async function seal(): Promise<boolean> {
    let hasMore = await hasUnsealed(database);
    for (let blocks = 0; hasMore && blocks < MAX_BLOCKS_PER_SEAL; blocks++)
      hasMore = await sealInBatch(undefined);
    return hasMore;
  }

  async function finishWithFiles(token: ClaimToken, outcome: AttemptOutcome): Promise<boolean> {
    const { verdict, report } = outcome;
    const { starts, commits } = splitFiles(outcome.files ?? []);
    let areStored = true;
    for (const pieces of commits) areStored &&= await updateInBatch({ token, files: { pieces, verdict } });
    return updateInBatch({ token, report, outcome: { ...outcome, files: areStored ? starts : [] } });
  }

  /** Deletes the output of the tasks that have been deleted, and passes on their count. */
  async function thenSweep(count: number): Promise<number> {
    while (await hasOutputToSweep(database)) await write(sweepOutput);
    return count;
  }

  return {
    tasks: {
      submit: (by, tasks, options) => submitInBatch({ by, tasks, ...options }),
      cancel: writing(requests.cancel),
      retry: writing(requests.retry),
      heartbeat: writing(requests.heartbeat),
      get: reading(reads.getTask),
      list: reading(reads.listTasks),
      waitStatus: reading(reads.waitStatus),
      readOutput: reading(reads.readOutput),
      readFile: reading(readFile),
    },
    deadLetters: {
      list: reading(deadLetters.listDead),
      listCancelledChildren: reading(deadLetters.listCancelledChildren),
      retry: writing(deadLetters.retryAll),
      purge: (by, uids) => write((tx) => deadLetters.purgeDead(tx, by, uids)).then(thenSweep),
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
      // A claim is not retried after a conflict, because the worker has already made reservations for its tasks.
      claim: (type, request, terms) =>
        writer.writeOnce((tx) => claim(tx, type, request, terms)).then((claims) => claims()),
      joinCommits(joiner) {
        writer.joiner = joiner;
      },
      renew: writing(attempts.renew),
      statusOf: reading(attempts.claimStatuses),
      record: (token, report) => updateInBatch({ token, report }),
      finish: (token, outcome) =>
        outcome.files?.length
          ? finishWithFiles(token, outcome)
          : updateInBatch({ token, report: outcome.report, outcome }),
    },
    queues: {
      topics: reading(backlog.topics),
      readyIn: reading(backlog.readyIn),
      whichReady: reading(backlog.whichReady),
      list: reading(directory.queues),
      setPaused: writing(directory.setPaused),
    },
    leader: {
      lead: (terms) => database.lead(terms),
      resign: (term) => database.resign(term),
      reapClaims: (term, limit) => write((tx) => maintenance.reapClaims(tx, term, limit, policy)),
      expiringLeases: reading(maintenance.expiringLeases),
      settleLeases: writing(maintenance.settleLeases),
      prune: (term, ageMs, limit) => write((tx) => maintenance.prune(tx, term, ageMs, limit)).then(thenSweep),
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
      add: (by, note, subject) => auditInBatch([by.id, { ...subject, tenant: by.tenant }, note]),
      seal,
      // Seal first, so that the list is up to date. Ignore a failure, so that a ledger that cannot be written to
      // can still be read.
      list: (query) =>
        seal()
          .catch(() => {})
          .then(() => listEvents(database, query)),
      lastCheckpoint: reading(lastCheckpoint),
      blocks: reading(log.blocks),
      unsealed: reading(log.unsealedEvents),
      findUnindexed: reading(log.findUnindexed),
      notable: reading(log.notable),
      cursor: reading(log.cursor),
      moveCursor: writing(log.moveCursor),
      prune: (term, retention) => write((tx) => pruneAudit(tx, term, retention, policy.seal)),
    },
    usage: {
      activity: reading(activity),
      hourly: reading(usage.hourlyUsage),
      setQuota: writing(setQuota),
      quotas: reading(quotas),
    },
    alerts: {
      overdue: reading(alerts.overdue),
      raise: writing(alerts.raise),
      list: reading(alerts.list),
    },

    takeTokens: writing(takeTokens),
    remember: async (name, value) =>
      (await directory.readValue(database, name)) ?? write((tx) => directory.remember(tx, name, value)),
    watch(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    ping: writing(directory.ping),
    now: async () => (await database.all<{ now: number }>('SELECT now_ms() AS now'))[0]?.now as number,
    close: () => database.close(),
  };
}
