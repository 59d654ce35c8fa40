import { ClickHouseError, ClickHouseLogLevel, createClient } from '@clickhouse/client';
import type { AuditEvent } from '../../api/audit-event.ts';
import { DAY } from '../../primitives/units.ts';
import { portableJson } from './json.ts';
import { rootCauseOf } from './root-cause.ts';
import type { Sink } from './sink.ts';

interface ClickHouseOptions {
  url: string;
  ca?: Buffer;
  /** The statement to run if there is no table. */
  createTable: string;
}

const SELECT_STORED_IDS = `
  SELECT event_id FROM workload_audit
  WHERE timestamp BETWEEN fromUnixTimestamp64Milli({since: Int64}) AND fromUnixTimestamp64Milli({until: Int64})
    AND sequence BETWEEN {first: UInt64} AND {last: UInt64}`;

/**
 * Creates a sink that copies the audit log to ClickHouse. It inserts only the events that the table lacks, so
 * events that are sent again add no rows, however they are batched.
 */
export function clickhouseSink({ url, ca, createTable }: ClickHouseOptions): Sink {
  const client = createClient({
    url,
    application: 'cofferdam',
    tls: ca && { ca_cert: ca },
    json: { stringify: portableJson },
    log: { level: ClickHouseLogLevel.OFF },
    // The client's own timeout is set too long to matter, because the caller's signal is the deadline.
    request_timeout: DAY,
    clickhouse_settings: {
      async_insert: 0,
      date_time_input_format: 'best_effort',
      input_format_json_read_objects_as_strings: 1,
    },
  });

  async function findStoredIds(events: AuditEvent[], signal: AbortSignal): Promise<Set<string>> {
    const [since, until] = minAndMax(events.map(({ timestamp }) => Date.parse(timestamp)));
    const [first, last] = minAndMax(events.map(({ sequence }) => sequence));
    try {
      const rows = await client.query({
        query: SELECT_STORED_IDS,
        query_params: { since, until, first, last },
        format: 'JSONEachRow',
        abort_signal: signal,
      });
      return new Set((await rows.json<Pick<AuditEvent, 'event_id'>>()).map((row) => row.event_id));
    } catch (error) {
      if (!(error instanceof ClickHouseError && error.type === 'UNKNOWN_TABLE')) throw error;
      await client.command({ query: createTable, abort_signal: signal });
      return new Set();
    }
  }

  return {
    async write(blocks, signal) {
      const events = blocks.flatMap((block) => block.events);
      if (events.length === 0) return;
      try {
        signal.throwIfAborted();
        const stored = await findStoredIds(events, signal);
        const values = events.filter((event) => !stored.has(event.event_id));
        // Check the signal here, because the client does not notice one that has aborted already.
        signal.throwIfAborted();
        await client.insert({ table: 'workload_audit', values, format: 'JSONEachRow', abort_signal: signal });
      } catch (error) {
        signal.throwIfAborted();
        throw new Error(`ClickHouse at ${new URL(url).host}: ${rootCauseOf(error)}`);
      }
    },
    close: () => client.close(),
  };
}

const minAndMax = (numbers: number[]) => [
  numbers.reduce((a, b) => Math.min(a, b)),
  numbers.reduce((a, b) => Math.max(a, b)),
];
