import { changeEach } from '../change-each.ts';
import type { CommonOptions } from '../declaration.ts';

export function cancel(ids: string[], options: CommonOptions): Promise<number> {
  return changeEach(ids, options, (api, id) => api.cancel(id));
}

export function retry(ids: string[], options: CommonOptions): Promise<number> {
  return changeEach(ids, options, (api, id) => api.retry(id));
}

export function heartbeat(ids: string[], options: CommonOptions): Promise<number> {
  return changeEach(ids, options, (api, id) => api.heartbeat(id));
}
