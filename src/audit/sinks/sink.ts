import type { AuditBlock } from '../../api/audit-event.ts';

/**
 * A destination to which the audit log is copied. The leader calls it one batch at a time, under a breaker and a
 * deadline.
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
