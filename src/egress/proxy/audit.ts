import type { Decision } from '../dial.ts';
import type { Protocol } from './request.ts';

/** Describes one connection or plain HTTP request, or the sum of `count` of them. */
export interface EgressRecord extends Decision {
  /**
   * The host is empty if the request never named one. It is `*` in the overflow row, which sums up the
   * destinations beyond MAX_SUMMARY_ROWS.
   */
  host: string;
  port: number;
  protocol: Protocol | 'unknown';
  /** The bytes received from the destination. */
  bytesIn: number;
  /** The bytes sent to the destination. */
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

const MAX_DETAILED_RECORDS = 100;
const MAX_SUMMARY_ROWS = 50;
const FIRST_FLUSH_MS = 10_000;
const MAX_TIMED_FLUSHES = 16;
const OVERFLOW_ROW = {
  host: '*',
  port: 0,
  protocol: 'unknown',
  rule: '*',
  address: undefined,
  error: undefined,
} as const;

/**
 * Creates the audit trail of one sandbox's connections. The first records are passed on one by one, and later ones
 * are summed by destination. Each flush of those sums waits twice as long as the one before. So a sandbox that
 * lives for weeks still produces fewer than 2,000 records, and every connection and byte is in exactly one of them.
 *
 * Allowed and denied connections have separate limits, so a flood of one kind cannot hide the other.
 */
export function createAuditTrail(onAudit: (record: EgressRecord) => void) {
  const newGroup = () => ({ recordCount: 0, sums: new Map<string, EgressRecord>() });
  const groups = { allowed: newGroup(), denied: newGroup() };
  const traffic: Traffic = { bytesIn: 0, bytesOut: 0 };
  let flushes = 0;
  let timer: NodeJS.Timeout | undefined;

  function emit(record: EgressRecord): void {
    try {
      onAudit(record);
    } catch {
      // The error is dropped, because it would end the process if this were called from the timer.
    }
  }

  function flush(): void {
    clearTimeout(timer);
    timer = undefined;
    for (const { sums } of Object.values(groups)) {
      for (const sum of sums.values()) emit(sum);
      sums.clear();
    }
  }

  return {
    add(record: EgressRecord): void {
      traffic.bytesIn += record.bytesIn;
      traffic.bytesOut += record.bytesOut;
      const group = record.allowed ? groups.allowed : groups.denied;
      if (group.recordCount++ < MAX_DETAILED_RECORDS) {
        emit(record);
        return;
      }
      const fits = group.sums.size < MAX_SUMMARY_ROWS || group.sums.has(keyOf(record));
      const row = fits ? record : { ...record, ...OVERFLOW_ROW };
      const sum = group.sums.get(keyOf(row));
      group.sums.set(keyOf(row), sum ? merge(sum, row) : row);
      if (flushes < MAX_TIMED_FLUSHES) timer ??= setTimeout(flush, FIRST_FLUSH_MS * 2 ** flushes++).unref();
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
