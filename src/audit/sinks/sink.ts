import type { AuditBlock } from '../../api/audit-event.ts';

/** Somewhere that the audit log is copied to. The leader calls it, one batch at a time, under a breaker and a deadline. */
export interface Sink {
  /**
   * Resolves once the blocks are safely there. They come in order, but after a failure, a missed deadline or a
   * change of leader some may come again, in batches cut differently, while the earlier call is still under way.
   */
  write(blocks: AuditBlock[], signal: AbortSignal): Promise<void>;
  /** Lets go of its connections, and waits for no server. */
  close(): Promise<void>;
}
