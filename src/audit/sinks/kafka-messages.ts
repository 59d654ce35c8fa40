import type { AuditEvent } from '../../api/audit-event.ts';
import { KiB } from '../../primitives/units.ts';
import { portableJson } from './json.ts';

/** This is half of what a broker accepts by default. It also bounds how long compression blocks the event loop. */
const MAX_REQUEST_BYTES = 512 * KiB;
/** The fields in which a task can put long text. */
const BULKY_FIELDS = ['spec_snapshot', 'metadata', 'details', 'error'] as const;

type SentEvent = AuditEvent & { omitted?: string[] };

export interface KafkaMessage {
  key?: Buffer;
  value: Buffer;
}

export const toKafkaMessage = (event: SentEvent): KafkaMessage => ({
  key: event.workload_id === null ? undefined : Buffer.from(event.workload_id),
  value: Buffer.from(portableJson(event)),
});

/** Groups the events' messages into requests, in order. A message over the limit gets a request of its own. */
export function* batchIntoRequests(events: AuditEvent[]): Generator<KafkaMessage[]> {
  let request: KafkaMessage[] = [];
  let size = 0;
  for (const event of events) {
    const message = toKafkaMessage(event);
    if (size > 0 && size + message.value.length > MAX_REQUEST_BYTES) {
      yield request;
      request = [];
      size = 0;
    }
    request.push(message);
    size += message.value.length;
  }
  if (size > 0) yield request;
}

/**
 * Returns what to send instead of a request that was too large: its two halves, or its only event without that
 * event's longest field. Returns undefined if nothing is left to remove.
 */
export function shrinkRequest(request: KafkaMessage[]): KafkaMessage[][] | undefined {
  const half = Math.floor(request.length / 2);
  if (half > 0) return [request.slice(0, half), request.slice(half)];

  const event: SentEvent = JSON.parse(String(request[0]?.value));
  const lengthOf = (field: keyof SentEvent) => JSON.stringify(event[field]).length;
  const [longest] = BULKY_FIELDS.filter((field) => event[field] !== null).sort(
    (a, b) => lengthOf(b) - lengthOf(a),
  );
  if (!longest) return undefined;
  return [[toKafkaMessage({ ...event, [longest]: null, omitted: [...(event.omitted ?? []), longest] })]];
}
