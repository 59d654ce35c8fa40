import { changeEach } from '../change-each.ts';
import type { CommonOptions } from '../connect.ts';

export default function cancel(ids: string[], options: CommonOptions): Promise<number> {
  return changeEach(ids, options, (api, id) => api.cancel(id));
}
