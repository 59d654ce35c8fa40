import type { Alert } from '../../api/audit-reports.ts';
import type { Page } from '../../api/page.ts';
import type { LeaderTerm, Paging } from '../records.ts';

/** Something that an alert rule has found. Raising it opens an alert, or keeps an existing one open. */
export interface Incident extends Pick<Alert, 'rule' | 'tenant' | 'task' | 'message'> {
  /** This identifies the incident within its rule and tenant. */
  key: string;
  /** The incident counts as resolved unless it is raised again within this time. */
  openMs: number;
  /** Whether the same key opens a new alert after the old one has been resolved. */
  recurs: boolean;
}

/** A task that has run unusually long. `elapsed` and its type's `mean` duration are in milliseconds. */
export interface Overdue {
  uid: number;
  attempt: number;
  tenant: string;
  id: string;
  type: string;
  elapsed: number;
  mean: number;
}

export interface AlertFilter {
  tenant?: string;
  open?: boolean;
  order?: 'asc' | 'desc';
}

export interface AlertStore {
  /**
   * Lists the running tasks that have taken at least `leastMs`, and `factor` times their type's mean over the last
   * day.
   */
  overdue(factor: number, leastMs: number): Promise<Overdue[]>;
  /** Opens an alert for each incident that has none, and keeps the others open. */
  raise(term: LeaderTerm, incidents: Incident[]): Promise<void>;
  list(query: AlertFilter & Paging): Promise<Page<Alert>>;
}
