import type { CofferdamEvent, EventBody, EventPattern } from '../tasks/events.ts';
import { Bell } from './bell.ts';

/** How far a subscriber may fall behind before it misses events. */
const MAX_BEHIND = 10_000;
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

interface Subscriber {
  wants(event: EventBody): boolean;
  hearsOthers: boolean;
  pending: CofferdamEvent[];
  missed: number;
  bell: Bell;
}

/** What happens in this process, and to tasks in others. Emitting only fills buffers, so no subscriber can slow or break the emitter. */
export class Events {
  readonly #subscribers = new Set<Subscriber>();
  #isClosed = false;

  emit(body: EventBody, isRemote = false): void {
    for (const subscriber of this.#subscribers) {
      if ((isRemote && !subscriber.hearsOthers) || !subscriber.wants(body)) continue;
      if (subscriber.pending.length === MAX_BEHIND) {
        subscriber.missed++;
        continue;
      }
      const { missed } = subscriber;
      subscriber.pending.push({ ...body, at: new Date().toISOString(), ...(missed > 0 && { missed }) });
      subscriber.missed = 0;
      subscriber.bell.ring();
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
    const subscriber: Subscriber = { wants, hearsOthers, pending: [], missed: 0, bell: new Bell() };
    const leave = () => this.#subscribers.delete(subscriber);
    if (!signal?.aborted) this.#subscribers.add(subscriber);
    signal?.addEventListener('abort', leave, { once: true });
    return this.#deliver(subscriber, leave, signal);
  }

  close(): void {
    this.#isClosed = true;
    for (const { bell } of this.#subscribers) bell.ring();
  }

  async *#deliver({ pending, bell }: Subscriber, leave: () => void, signal?: AbortSignal) {
    try {
      while (!signal?.aborted) {
        const event = pending.shift();
        if (event) yield event;
        else if (this.#isClosed) return;
        else await bell.sleep(FOREVER, signal);
      }
    } finally {
      leave();
      signal?.removeEventListener('abort', leave);
    }
  }
}
