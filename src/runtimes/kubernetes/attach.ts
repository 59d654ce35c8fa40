import { SECOND } from '../../primitives/units.ts';
import { withDeadline } from '../../resilience/deadline.ts';
import { abortable } from '../../resilience/wait.ts';
import { encodeNumbers } from '../shared/init/frames.ts';
import { Init } from '../shared/init/init.ts';
import type { PodNames } from './names.ts';
import type { Namespace } from './namespace.ts';

const ATTACH_TIMEOUT_MS = 30 * SECOND;
/** A session sends heartbeats, because a connection can die silently and a load balancer closes an idle one. */
const HEARTBEAT = { intervalMs: 15 * SECOND, timeoutMs: 30 * SECOND };

/**
 * Connects to the init, the program that runs commands in the pod. Such a connection is called a session. It
 * starts with the pod's key and a fencing token, which shuts out sessions with a lower one
 * (native/init/sessions.h).
 */
export function attach(
  namespace: Namespace,
  names: PodNames,
  fencingToken: number,
  signal: AbortSignal,
): Promise<Init> {
  async function open(deadlineSignal: AbortSignal): Promise<Init> {
    const stream = await namespace.exec(names.pod, [`${names.toolsDir}/init`, 'attach'], deadlineSignal);
    const init = new Init(stream);
    stream.write(Buffer.concat([names.key, encodeNumbers(fencingToken)]));
    await abortable(init.ready, deadlineSignal).catch((error) => {
      init.close();
      throw error;
    });
    // Any request would do as a heartbeat, and `resumeState` changes nothing.
    const sendHeartbeat = () =>
      withDeadline(HEARTBEAT.timeoutMs, () => init.resumeState()).catch(() => init.close());
    const heartbeatTimer = setInterval(sendHeartbeat, HEARTBEAT.intervalMs);
    init.closed.then(() => clearInterval(heartbeatTimer));
    return init;
  }
  return withDeadline(ATTACH_TIMEOUT_MS, open, {
    signal,
    name: 'Attaching',
    dispose: (lateInit) => lateInit.close(),
  });
}
