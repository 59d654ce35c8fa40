import type { Runtime } from '../runtime.ts';
import type { LocalHost } from '../shared/local/host.ts';
import { sandboxRuntime } from './sandbox.ts';

/** Namespaces and a seccomp filter on the host's kernel, with our init as process 1. */
export function bubblewrapRuntime(host: LocalHost): Runtime {
  return sandboxRuntime(host, 'bubblewrap', 'container', (draft) => {
    const { bwrap } = draft;
    bwrap.add('--as-pid-1');
    if (draft.bubblewrap.canDisableUserns) bwrap.add('--disable-userns');
    draft.addFiles();
    bwrap.add('--proc', '/proc', '--dev', '/dev');
    draft.sizeNextTmpfs(draft.sharedMemory);
    bwrap.add('--tmpfs', '/dev/shm', '--remount-ro', '/dev', '--chmod', '0555', '/', '--chdir', '/workspace');

    return {
      ...draft.blueprint,
      // Run from a descriptor, the init needs no place in the sandbox, and no path that its user can reach.
      ...bwrap.finish(`/proc/self/fd/${bwrap.attach({ file: host.program('init') })}`),
      async prepare(launched) {
        const root = await draft.confine(launched);
        return { root, files: [`/proc/${root}/root`, `/proc/${root}/root/dev/shm`] };
      },
    };
  });
}
