import { MiB } from '../../primitives/units.ts';
import { LedgerError } from '../database.ts';
import type { Transaction } from './transaction.ts';

/** The sizes of items are estimates, so this bound is not exact. */
const MAX_BATCH_BYTES = 8 * MiB;

export type Write = <T>(work: (tx: Transaction) => Promise<T>) => Promise<T>;

interface PendingCall<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Makes calls share a transaction. The calls that arrive while one batch is being written form the next, and keep
 * their order. If a batch is refused because of one of its items, it is split in halves until that item is alone,
 * so the other calls still succeed.
 */
export function groupCommit<Item, Result>(
  write: Write,
  work: (tx: Transaction, items: Item[]) => Promise<Result[]>,
  sizeOf: (item: Item) => number,
): (item: Item) => Promise<Result> {
  const waiting: PendingCall<Item, Result>[] = [];
  let isWriting = false;

  function takeBatch(): PendingCall<Item, Result>[] {
    let size = 0;
    const firstOverLimit = waiting.findIndex(({ item }) => {
      size += sizeOf(item);
      return size > MAX_BATCH_BYTES;
    });
    return waiting.splice(0, firstOverLimit < 0 ? waiting.length : Math.max(1, firstOverLimit));
  }

  /**
   * Commits the given calls, or else a new batch. The batch is taken only once the transaction has begun, so that
   * more calls can join it.
   */
  async function commit(given?: PendingCall<Item, Result>[]): Promise<void> {
    let calls = given;
    try {
      const results = await write((tx) => {
        calls ??= takeBatch();
        return work(
          tx,
          calls.map(({ item }) => item),
        );
      });
      for (const [index, call] of (calls ?? []).entries()) call.resolve(results[index] as Result);
    } catch (error) {
      // A `LedgerError` is a failure of the storage and not of one item, so splitting would not help.
      if (calls && calls.length > 1 && !(error instanceof LedgerError)) {
        await commit(calls.slice(0, calls.length >> 1));
        await commit(calls.slice(calls.length >> 1));
      } else {
        for (const call of calls ?? waiting.splice(0)) call.reject(error);
      }
    }
  }

  async function drain(): Promise<void> {
    isWriting = true;
    while (waiting.length > 0) await commit();
    isWriting = false;
  }

  return (item) =>
    new Promise((resolve, reject) => {
      waiting.push({ item, resolve, reject });
      if (!isWriting) drain();
    });
}
