import type { AuditBlock } from '../../api/audit-event.ts';

/**
 * A destination to which the audit log is copied. The leader replica calls it with one batch of blocks at a time,
 * under a circuit breaker and a deadline. A block is a run of events that were sealed together.
 */
export interface Sink {
  /**
   * Resolves once the blocks are durably stored. Blocks come in order. After a failure, a missed deadline or a
   * change of leader, some may come again in different batches, even while the earlier call is still running.
   */
  write(blocks: AuditBlock[], signal: AbortSignal): Promise<void>;
  /** Closes the sink's connections, without waiting for any server. */
  close(): Promise<void>;
}
