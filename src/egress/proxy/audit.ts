import type { Decision } from '../dial.ts';
import type { Protocol } from './request.ts';

/** One connection or plain HTTP request, or the sums over `count` of them. */
export interface EgressRecord extends Decision {
  /** Empty if the request never got as far as naming one. `*` sums up whatever did not fit in a summary. */
  host: string;
  port: number;
  protocol: Protocol | 'unknown';
  /** From the destination, and to it. */
  bytesIn: number;
  bytesOut: number;
  durationMs: number;
  /** A code such as `ECONNREFUSED`. */
  error?: string;
  count: number;
}

export interface Traffic {
  bytesIn: number;
  bytesOut: number;
}

const DETAILED = 100;
const SUMMARY_ROWS = 50;
const FIRST_FLUSH_MS = 10_000;
const FLUSHES = 16;
const OTHERS = {
  host: '*',
  port: 0,
  protocol: 'unknown',
  rule: '*',
  address: undefined,
  error: undefined,
} as const;

/**
 * A sandbox's audit trail. The first records pass one by one; later ones are summed per destination.
 * Each flush of those sums comes twice as late as the one before, so that a sandbox that lives for
 * weeks still gives fewer than 2,000 records, and every connection and byte is in exactly one.
 *
 * Allowed and denied connections are bounded apart: a flood of one kind cannot hide the other.
 */
export function createTrail(onAudit: (record: EgressRecord) => void) {
  const newBook = () => ({ detailed: 0, sums: new Map<string, EgressRecord>() });
  const books = { allowed: newBook(), denied: newBook() };
  const traffic: Traffic = { bytesIn: 0, bytesOut: 0 };
  let flushes = 0;
  let timer: NodeJS.Timeout | undefined;

  function emit(record: EgressRecord): void {
    try {
      onAudit(record);
    } catch {
      // Thrown from a timer, it would end the process.
    }
  }

  function flush(): void {
    clearTimeout(timer);
    timer = undefined;
    for (const { sums } of Object.values(books)) {
      for (const sum of sums.values()) emit(sum);
      sums.clear();
    }
  }

  return {
    add(record: EgressRecord): void {
      traffic.bytesIn += record.bytesIn;
      traffic.bytesOut += record.bytesOut;
      const book = record.allowed ? books.allowed : books.denied;
      if (book.detailed++ < DETAILED) {
        emit(record);
        return;
      }
      const fits = book.sums.size < SUMMARY_ROWS || book.sums.has(keyOf(record));
      const row = fits ? record : { ...record, ...OTHERS };
      const sum = book.sums.get(keyOf(row));
      book.sums.set(keyOf(row), sum ? merge(sum, row) : row);
      if (flushes < FLUSHES) timer ??= setTimeout(flush, FIRST_FLUSH_MS * 2 ** flushes++).unref();
    },
    close(): Traffic {
      flush();
      return { ...traffic };
    },
  };
}

function keyOf({ protocol, host, port, rule, error }: EgressRecord): string {
  return JSON.stringify([protocol, host, port, rule, error]);
}

function merge(a: EgressRecord, b: EgressRecord): EgressRecord {
  return {
    ...a,
    address: a.address === b.address ? a.address : undefined,
    bytesIn: a.bytesIn + b.bytesIn,
    bytesOut: a.bytesOut + b.bytesOut,
    durationMs: a.durationMs + b.durationMs,
    count: a.count + b.count,
  };
}
