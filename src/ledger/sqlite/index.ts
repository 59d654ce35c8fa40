import type { Ledger } from '../ledger.ts';
import * as attempts from './attempts.ts';
import { addEvent, listEvents } from './audit.ts';
import * as claims from './claims.ts';
import { connect } from './connection.ts';
import * as directory from './directory.ts';
import * as duties from './duties.ts';
import * as keys from './keys.ts';
import * as reads from './reads.ts';
import * as requests from './requests.ts';
import * as schedules from './schedules.ts';
import { type Reader, Store, type Transaction } from './store.ts';

export async function openSqliteLedger(path: string, retryDelay: attempts.RetryDelay): Promise<Ledger> {
  const store = new Store(await connect(path));
  const reading =
    <Args extends unknown[], T>(work: (reader: Reader, ...args: Args) => T) =>
    (...args: Args) =>
      store.read((reader) => work(reader, ...args));
  const writing =
    <Args extends unknown[], T>(work: (tx: Transaction, ...args: Args) => T) =>
    (...args: Args) =>
      store.write((tx) => work(tx, ...args));

  return {
    submit: writing(requests.submit),
    cancel: writing(requests.cancel),
    retry: writing(requests.retry),
    heartbeat: writing(requests.heartbeat),
    sweepDead: writing(requests.sweepDead),
    setSchedule: writing(schedules.set),
    listSchedules: reading(schedules.list),
    deleteSchedule: writing(schedules.remove),

    peek: reading(claims.peek),
    claim: writing(claims.claim),
    renew: (held, lease) => store.write((tx) => held.map((attempt) => attempts.renew(tx, attempt, lease))),
    standing: (held) => store.read((reader) => held.map((attempt) => attempts.standing(reader, attempt))),
    record: writing(attempts.record),
    finish: (attempt, outcome) => store.write((tx) => attempts.finish(tx, attempt, outcome, retryDelay)),

    lead: writing(duties.lead),
    resign: writing(duties.resign),
    reap: (term, limit) => store.write((tx) => duties.reap(tx, term, limit, retryDelay)),
    prune: writing(duties.prune),
    dueSchedules: reading(schedules.due),
    fire: writing(schedules.fire),

    checkIn: writing(directory.checkIn),
    workers: reading(directory.workers),
    knownTypes: reading(directory.knownTypes),
    queues: reading(directory.queues),
    setPaused: writing(directory.setPaused),

    get: reading(reads.getTask),
    list: reading(reads.listTasks),
    situation: reading(reads.situation),
    readOutput: reading(reads.readOutput),
    readFile: reading(reads.readFile),

    note: (by, note, subject) =>
      store.write((tx) => addEvent(tx, by.id, { ...subject, tenant: by.tenant }, note)),
    audit: reading(listEvents),

    addKey: writing(keys.addKey),
    findKey: reading(keys.findKey),
    listKeys: reading(keys.listKeys),
    revokeKey: writing(keys.revokeKey),

    remember: async (name, value) =>
      (await store.read((reader) => recall(reader, name))) ??
      store.write((tx) => {
        tx.sql('INSERT OR IGNORE INTO installation VALUES (?, ?)').run(name, value);
        return recall(tx, name) ?? value;
      }),
    watch: (listener) => store.watch(listener),
    ping: () =>
      store.write(({ sql, now }) => void sql(`REPLACE INTO installation VALUES ('pinged', ?)`).run(`${now}`)),
    close: () => store.close(),
  };
}

function recall({ sql }: Reader, name: string): string | undefined {
  return sql<{ value: string }>('SELECT value FROM installation WHERE name = ?').get(name)?.value;
}
