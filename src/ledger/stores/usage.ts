import type { Activity, HourlyUsage, Quota } from '../../api/audit-reports.ts';
import type { Page } from '../../api/page.ts';
import type { Actor, Paging } from '../records.ts';
import type { Span } from './audit.ts';

export interface UsageStore {
  /** Over the last `span` milliseconds, of up to a day. */
  activity(query: { tenant?: string; span: number }): Promise<Activity>;
  /** By hour and then by tenant. A page holds whole hours, so it may be longer than its limit. */
  hourly(query: Span & Paging): Promise<Page<HourlyUsage>>;
  /** With no limit in it, a tenant's quota is removed. */
  setQuota(by: Actor, quota: Quota): Promise<Quota>;
  quotas(): Promise<Quota[]>;
}
