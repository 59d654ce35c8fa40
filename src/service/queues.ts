import * as z from 'zod';
import type { Api } from '../api/api.ts';
import type { Principal } from '../api/keys.ts';
import { name } from '../api/spec.ts';
import { validate } from '../primitives/validate.ts';
import type { ServiceParts } from './parts.ts';
import { singlePage } from './single-page.ts';

/** The name is validated as a field of an object, so that an error can call it "queue". */
const queueNameSchema = z.object({ queue: name });

export function queuesApi(by: Principal, { ledger }: ServiceParts): Api['queues'] {
  const setPaused = async (queue: string, paused: boolean) =>
    ledger.queues.setPaused(by, validate(queueNameSchema, { queue }).queue, paused);
  return {
    list: async () => singlePage(await ledger.queues.list()),
    pause: (queue) => setPaused(queue, true),
    resume: (queue) => setPaused(queue, false),
  };
}
