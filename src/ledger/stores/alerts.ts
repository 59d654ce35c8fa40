import type { Alert } from '../../api/audit-reports.ts';
import type { Page } from '../../api/page.ts';
import type { LeaderTerm, Paging } from '../records.ts';

export interface Incident extends Pick<Alert, 'rule' | 'tenant' | 'task' | 'message'> {
  /** Within its rule and tenant. */
  key: string;
  /** It counts as resolved unless it is raised again within this time. */
  openMs: number;
  /** Whether the same key, once resolved, is a new incident. */
  recurs: boolean;
}

export interface Overdue {
  uid: number;
  attempt: number;
  tenant: string;
  id: string;
  type: string;
  elapsed: number;
  mean: number;
}

export interface AlertStore {
  /** Running tasks that have taken `factor` times their type's mean of the last day, and at least `leastMs`. */
  overdue(factor: number, leastMs: number): Promise<Overdue[]>;
  /** Opens an alert for each incident that has none, and keeps the others open. */
  raise(term: LeaderTerm, incidents: Incident[]): Promise<void>;
  list(query: Paging & { tenant?: string; open?: boolean; order?: 'asc' | 'desc' }): Promise<Page<Alert>>;
}
