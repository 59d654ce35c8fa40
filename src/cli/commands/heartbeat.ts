import { changeEach } from '../change-each.ts';
import type { CommonOptions } from '../connect.ts';

export default function heartbeat(ids: string[], options: CommonOptions): Promise<number> {
  return changeEach(ids, options, (api, id) => api.heartbeat(id));
}
