import type { Ledger } from '../ledger.ts';
import * as attempts from './attempts.ts';
import { addEvent, listEvents } from './audit.ts';
import { connect } from './connection.ts';
import * as keys from './keys.ts';
import * as reads from './reads.ts';
import * as requests from './requests.ts';
import { type Reader, Store, type Transaction } from './store.ts';

export async function openSqliteLedger(path: string): Promise<Ledger> {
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

    claim: writing(attempts.claim),
    nextDue: reading(attempts.nextDue),
    renew: (held, lease) => store.write((tx) => held.map((attempt) => attempts.renew(tx, attempt, lease))),
    standing: (held) => store.read((reader) => held.map((attempt) => attempts.standing(reader, attempt))),
    record: writing(attempts.record),
    finish: writing(attempts.finish),
    reap: writing(attempts.reap),

    get: reading(reads.getTask),
    list: reading(reads.listTasks),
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
    ping: () => store.read(({ sql }) => void sql('SELECT 1 FROM installation').get()),
    close: () => store.close(),
  };
}

function recall({ sql }: Reader, name: string): string | undefined {
  return sql<{ value: string }>('SELECT value FROM installation WHERE name = ?').get(name)?.value;
}
