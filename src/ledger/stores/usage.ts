import type { Activity, HourlyUsage, Quota } from '../../api/audit-reports.ts';
import type { Page } from '../../api/page.ts';
import type { Actor, Paging } from '../records.ts';
import type { Span } from './audit.ts';

export interface UsageStore {
  /** Counts the attempts that ended in the last `span` milliseconds, which may be up to a day. */
  activity(query: { tenant?: string; span: number }): Promise<Activity>;
  /** Lists usage by hour and then by tenant. A page holds whole hours, so it may be longer than its limit. */
  hourly(query: Span & Paging): Promise<Page<HourlyUsage>>;
  /** Replaces a tenant's quota. A quota that has no limits is removed. */
  setQuota(by: Actor, quota: Quota): Promise<Quota>;
  quotas(): Promise<Quota[]>;
}
