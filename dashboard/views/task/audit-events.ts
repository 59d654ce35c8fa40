import type { AuditEvent } from '../../../src/api/audit-event.ts';
import type { Page } from '../../../src/api/page.ts';
import type { Task } from '../../../src/api/task.ts';
import { fetchJson } from '../../api.ts';
import { type Polled, usePoll } from '../../poll.ts';
import { isLive } from './actions.tsx';

export const MAX_EVENTS = 10_000;

/** Polls a task's latest audit events, and returns them oldest first. Each event is fetched once. */
export function useAuditEvents(task: Task): Polled<AuditEvent[]> {
  async function load(signal: AbortSignal, known: AuditEvent[] = []): Promise<AuditEvent[]> {
    // An id is free again once its task is gone, so older events may be another task's.
    const query = { task: task.id, since: task.createdAt, limit: 1000, cursor: known.at(-1)?.sequence };
    const { items, nextCursor } = await fetchJson<Page<AuditEvent>>('GET', '/api/v1/audit', {
      query,
      signal,
    });
    const events = [...known, ...items].slice(-MAX_EVENTS);
    return nextCursor ? load(signal, events) : events;
  }
  // Events can be read only once they are sealed, a moment after the change that they record.
  const isAfterTaskEnd = ({ timestamp }: AuditEvent) => task.endedAt !== null && timestamp >= task.endedAt;
  return usePoll(task.createdAt, load, (events) =>
    !isLive(task) && events.some(isAfterTaskEnd) ? 5000 : 1000,
  );
}
