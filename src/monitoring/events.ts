import type { CofferdamEvent, EventBody, EventPattern } from '../api/events.ts';
import { KiB, MiB } from '../primitives/units.ts';
import { Wakeup } from '../primitives/wakeup.ts';

/** A subscriber misses events once it is this far behind, by their number or by their size as JSON. */
const MAX_PENDING_EVENTS = 10_000;
const MAX_PENDING_BYTES = 32 * MiB;
/** A larger event waits as JSON, because its objects can take many times the memory of its text. */
const MAX_UNPACKED_BYTES = KiB;
const FOREVER = 2 ** 31 - 1;

export interface EventFilter {
  events?: EventPattern[];
  type?: string;
  queue?: string;
  id?: string;
}

export function matches({ events, ...fields }: EventFilter, event: EventBody): boolean {
  const isNamed = (pattern: string) =>
    pattern === event.event || (pattern.endsWith('*') && event.event.startsWith(pattern.slice(0, -1)));
  const has = ([field, value]: [string, unknown]) =>
    value === undefined || Reflect.get(event, field) === value;
  return (!events || events.some(isNamed)) && Object.entries(fields).every(has);
}

interface PackedEvent {
  body: EventBody | string;
  bytes: number;
}

function pack(body: EventBody): PackedEvent {
  const json = JSON.stringify(body);
  const bytes = Buffer.byteLength(json);
  return { body: bytes > MAX_UNPACKED_BYTES ? json : body, bytes };
}

interface PendingEvent extends PackedEvent {
  at: string;
  missed: number;
}

function unpack({ body, at, missed }: PendingEvent): CofferdamEvent {
  return { ...(typeof body === 'string' ? JSON.parse(body) : body), at, ...(missed > 0 && { missed }) };
}

interface Subscriber {
  wants(event: EventBody): boolean;
  hearsOthers: boolean;
  pending: PendingEvent[];
  pendingBytes: number;
  missed: number;
  bell: Wakeup;
}

/** What happens in this process, and to tasks in others. Emitting only fills buffers, so no subscriber can slow or break the emitter. */
export class Events {
  readonly #subscribers = new Set<Subscriber>();
  #isClosed = false;

  emit(body: EventBody, isRemote = false): void {
    let packed: PackedEvent | undefined;
    for (const subscriber of this.#subscribers) {
      if ((isRemote && !subscriber.hearsOthers) || !subscriber.wants(body)) continue;
      packed ??= pack(body);
      const { pending, pendingBytes, missed } = subscriber;
      if (pending.length === MAX_PENDING_EVENTS || pendingBytes + packed.bytes > MAX_PENDING_BYTES) {
        subscriber.missed++;
        continue;
      }
      pending.push({ ...packed, at: new Date().toISOString(), missed });
      subscriber.pendingBytes += packed.bytes;
      subscriber.missed = 0;
      subscriber.bell.wake();
    }
  }

  isHeard(): boolean {
    return this.#subscribers.size > 0;
  }

  /** Other replicas had too much to tell. */
  miss(count: number): void {
    for (const subscriber of this.#subscribers) if (subscriber.hearsOthers) subscriber.missed += count;
  }

  /** Gets events from now on, and ends when the signal aborts or we close. */
  subscribe(
    wants: Subscriber['wants'],
    { signal, hearsOthers = false }: { signal?: AbortSignal; hearsOthers?: boolean } = {},
  ): AsyncIterable<CofferdamEvent> {
    const subscriber: Subscriber = {
      wants,
      hearsOthers,
      pending: [],
      pendingBytes: 0,
      missed: 0,
      bell: new Wakeup(),
    };
    const leave = () => this.#subscribers.delete(subscriber);
    if (!signal?.aborted) this.#subscribers.add(subscriber);
    signal?.addEventListener('abort', leave, { once: true });
    return this.#deliver(subscriber, leave, signal);
  }

  close(): void {
    this.#isClosed = true;
    for (const { bell } of this.#subscribers) bell.wake();
  }

  async *#deliver(subscriber: Subscriber, leave: () => void, signal?: AbortSignal) {
    try {
      while (!signal?.aborted) {
        const event = subscriber.pending.shift();
        subscriber.pendingBytes -= event?.bytes ?? 0;
        if (event) yield unpack(event);
        else if (this.#isClosed) return;
        else await subscriber.bell.sleep(FOREVER, signal);
      }
    } finally {
      leave();
      signal?.removeEventListener('abort', leave);
    }
  }
}
