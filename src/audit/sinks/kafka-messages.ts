import type { AuditEvent } from '../../api/audit-event.ts';
import { KiB } from '../../primitives/units.ts';
import { portableJson } from './json.ts';

/** Half of what a broker takes by default. It also bounds how long compression holds the event loop. */
const REQUEST_SIZE = 512 * KiB;
/** The fields in which a task can put long text. */
const BULKY = ['spec_snapshot', 'metadata', 'details', 'error'] as const;

type Sent = AuditEvent & { omitted?: string[] };

export interface KafkaMessage {
  key?: Buffer;
  value: Buffer;
}

export const messageOf = (event: Sent): KafkaMessage => ({
  key: event.workload_id === null ? undefined : Buffer.from(event.workload_id),
  value: Buffer.from(portableJson(event)),
});

/** The events' messages in order, a request's worth at a time. A long one goes alone. */
export function* requestsOf(events: AuditEvent[]): Generator<KafkaMessage[]> {
  let request: KafkaMessage[] = [];
  let size = 0;
  for (const event of events) {
    const message = messageOf(event);
    if (size > 0 && size + message.value.length > REQUEST_SIZE) {
      yield request;
      [request, size] = [[], 0];
    }
    request.push(message);
    size += message.value.length;
  }
  if (size > 0) yield request;
}

/** What to send in place of a request that was too large: its halves, or its one event less its longest field. */
export function smaller(request: KafkaMessage[]): KafkaMessage[][] | undefined {
  const half = Math.floor(request.length / 2);
  if (half > 0) return [request.slice(0, half), request.slice(half)];

  const event: Sent = JSON.parse(String(request[0]?.value));
  const lengthOf = (field: keyof Sent) => JSON.stringify(event[field]).length;
  const [longest] = BULKY.filter((field) => event[field] !== null).sort((a, b) => lengthOf(b) - lengthOf(a));
  if (!longest) return undefined;
  return [[messageOf({ ...event, [longest]: null, omitted: [...(event.omitted ?? []), longest] })]];
}
