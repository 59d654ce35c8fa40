import type { CofferdamEvent, EventBody, EventPattern } from '../api/events.ts';
import { KiB, MiB } from '../primitives/units.ts';
import { Wakeup } from '../primitives/wakeup.ts';

/** A subscriber misses events once it is this far behind, by their number or by their size as JSON. */
const MAX_PENDING_EVENTS = 10_000;
const MAX_PENDING_BYTES = 32 * MiB;
/**
 * An event that is larger than this is buffered as JSON text, because its objects can take many times the memory
 * of the text.
 */
const MAX_UNPACKED_BYTES = KiB;
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface EventFilter {
  events?: EventPattern[];
  type?: string;
  queue?: string;
  id?: string;
}

export function matchesFilter({ events, ...fields }: EventFilter, event: EventBody): boolean {
  const matchesPattern = (pattern: string) =>
    pattern === event.event || (pattern.endsWith('*') && event.event.startsWith(pattern.slice(0, -1)));
  const matchesField = ([field, value]: [string, unknown]) =>
    value === undefined || Reflect.get(event, field) === value;
  return (!events || events.some(matchesPattern)) && Object.entries(fields).every(matchesField);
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
  /** How many events the subscriber missed just before this one. */
  missed: number;
}

function unpack({ body, at, missed }: PendingEvent): CofferdamEvent {
  return { ...(typeof body === 'string' ? JSON.parse(body) : body), at, ...(missed > 0 && { missed }) };
}

interface Subscriber {
  wants(event: EventBody): boolean;
  /** Whether the subscriber also gets the task events of other processes. */
  includeRemote: boolean;
  pending: PendingEvent[];
  pendingBytes: number;
  missed: number;
  wakeup: Wakeup;
}

interface EventSubscriptionOptions {
  signal?: AbortSignal;
  /** Whether to get the task events of other processes too. The default is false. */
  includeRemote?: boolean;
}

/**
 * Delivers the events of this process, and the task events of other processes, to subscribers. Emitting only fills
 * buffers, so no subscriber can slow or break the emitter.
 */
export class Events {
  readonly #subscribers = new Set<Subscriber>();
  #isClosed = false;

  emit(body: EventBody, isRemote = false): void {
    let packed: PackedEvent | undefined;
    for (const subscriber of this.#subscribers) {
      if ((isRemote && !subscriber.includeRemote) || !subscriber.wants(body)) continue;
      packed ??= pack(body);
      const { pending, pendingBytes, missed } = subscriber;
      if (pending.length === MAX_PENDING_EVENTS || pendingBytes + packed.bytes > MAX_PENDING_BYTES) {
        subscriber.missed++;
        continue;
      }
      pending.push({ ...packed, at: new Date().toISOString(), missed });
      subscriber.pendingBytes += packed.bytes;
      subscriber.missed = 0;
      subscriber.wakeup.wake();
    }
  }

  hasSubscribers(): boolean {
    return this.#subscribers.size > 0;
  }

  /** Counts events that other replicas dropped because they had too many to send. */
  addMissedRemoteEvents(count: number): void {
    for (const subscriber of this.#subscribers) if (subscriber.includeRemote) subscriber.missed += count;
  }

  /** Yields the events from now on, until the signal aborts or `close` is called. */
  subscribe(
    wants: Subscriber['wants'],
    { signal, includeRemote = false }: EventSubscriptionOptions = {},
  ): AsyncIterable<CofferdamEvent> {
    const subscriber: Subscriber = {
      wants,
      includeRemote,
      pending: [],
      pendingBytes: 0,
      missed: 0,
      wakeup: new Wakeup(),
    };
    const unsubscribe = () => this.#subscribers.delete(subscriber);
    if (!signal?.aborted) this.#subscribers.add(subscriber);
    signal?.addEventListener('abort', unsubscribe, { once: true });
    return this.#deliver(subscriber, unsubscribe, signal);
  }

  close(): void {
    this.#isClosed = true;
    for (const { wakeup } of this.#subscribers) wakeup.wake();
  }

  async *#deliver(subscriber: Subscriber, unsubscribe: () => void, signal?: AbortSignal) {
    try {
      while (!signal?.aborted) {
        const event = subscriber.pending.shift();
        subscriber.pendingBytes -= event?.bytes ?? 0;
        if (event) yield unpack(event);
        else if (this.#isClosed) return;
        else await subscriber.wakeup.sleep(MAX_TIMER_MS, signal);
      }
    } finally {
      unsubscribe();
      signal?.removeEventListener('abort', unsubscribe);
    }
  }
}
