import { SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { abortable } from '../../resilience/wait.ts';
import { numbers } from '../shared/init/frames.ts';
import { Init } from '../shared/init/init.ts';
import type { Names } from './names.ts';
import type { Namespace } from './namespace.ts';

const ATTACH = 30 * SECOND;
/** A connection can die without a sign, and a load balancer closes one that is idle. */
const PULSE = { everyMs: 15 * SECOND, withinMs: 30 * SECOND };

/** Opens a session with a pod's init, as native/init/sessions.c describes. */
export function attach(namespace: Namespace, names: Names, turn: number, signal: AbortSignal): Promise<Init> {
  async function open(limited: AbortSignal): Promise<Init> {
    const stream = await namespace.exec(names.pod, [`${names.tools}/init`, 'attach'], limited);
    const init = new Init(stream);
    stream.write(Buffer.concat([names.key, numbers(turn)]));
    await abortable(init.ready, limited).catch((error) => {
      init.close();
      throw error;
    });
    const feel = () => withDeadline(PULSE.withinMs, () => init.recall()).catch(() => init.close());
    const pulse = setInterval(feel, PULSE.everyMs);
    init.closed.then(() => clearInterval(pulse));
    return init;
  }
  return withDeadline(ATTACH, open, { signal, name: 'Attaching', dispose: (late) => late.close() });
}
