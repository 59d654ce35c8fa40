import type { Runtime } from '../runtime.ts';
import type { LocalHost } from '../shared/local/host.ts';
import { sandboxRuntime } from './sandbox.ts';

/**
 * Isolates a box with namespaces and a seccomp filter on the host's kernel. The box's process 1 is the init
 * (native/init), which runs commands for the server.
 */
export function bubblewrapRuntime(host: LocalHost): Runtime {
  return sandboxRuntime(host, 'bubblewrap', 'container', (setup) => {
    const { bwrap } = setup;
    bwrap.add('--as-pid-1');
    if (setup.bubblewrap.canDisableUserns) bwrap.add('--disable-userns');
    setup.addFiles();
    bwrap.add('--proc', '/proc', '--dev', '/dev');
    setup.sizeNextTmpfs(setup.sharedMemoryBytes);
    bwrap.add('--tmpfs', '/dev/shm', '--remount-ro', '/dev', '--chmod', '0555', '/', '--chdir', '/workspace');

    return {
      ...setup.plan,
      // The init is run from a descriptor, so it needs no file in the sandbox, and no path that its user can reach.
      ...bwrap.finish(`/proc/self/fd/${bwrap.attach({ file: host.program('init') })}`),
      // An image may be removed from the cache as soon as its task has ended.
      isQuickToRemove: !setup.request.rootfs,
      async prepare(launched) {
        const root = await setup.confine(launched);
        return { root, files: [`/proc/${root}/root`, `/proc/${root}/root/dev/shm`] };
      },
    };
  });
}
