import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

export default function (plane) {
  /** Waits a second, and returns how much memory the server uses. */
  plane.register('memory', async () => {
    await sleep(1000);
    collectGarbage();
    const { heapUsed, external } = process.memoryUsage();
    return { bytes: heapUsed + external };
  });
}
