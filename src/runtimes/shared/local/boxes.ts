import type { Resources } from '../../../api/spec.ts';
import { abortable } from '../../../resilience/wait.ts';
import type { Box } from '../../runtime.ts';
import { Cgroup, removeLeftoverCgroups } from './cgroup.ts';
import type { LocalHost } from './host.ts';
import { type Attachment, type Launched, launch } from './launch.ts';
import { Watchdog, type Watched } from './watchdog.ts';

/** How one runtime wants its box made. */
export interface Blueprint extends Pick<Box, 'name' | 'env' | 'enforcement'> {
  /** The command that ends up as the init. */
  argv: string[];
  cwd: string;
  attachments?: Attachment[];
  /** Options for native/enter. */
  enter?: string[];
  limits: Resources;
  /** The limits, plus what the box itself takes. */
  cgroupLimits: Resources;
  /** Finishes the box once its init is up, and says where to watch it. */
  prepare(launched: Launched): Promise<Omit<Watched, 'limits' | 'enforcement' | 'cgroup'>>;
  /** Removes what the runtime made for the box, once its processes are gone. */
  cleanUp?(): Promise<void>;
}

/** The life of a box on this machine, whatever isolates it: cgroup, launch, watchdog and teardown. */
export class LocalBoxes {
  readonly #host: LocalHost;
  readonly #boxes = new Set<Box>();

  constructor(host: LocalHost) {
    this.#host = host;
  }

  list(): Box[] {
    return [...this.#boxes];
  }

  async tidy(): Promise<void> {
    if (this.#host.cgroups.version) await removeLeftoverCgroups(this.#host.cgroups);
  }

  async start(blueprint: Blueprint, signal: AbortSignal): Promise<Box> {
    const { name, env, enforcement, limits } = blueprint;
    const { cgroups } = this.#host;
    const cgroup = cgroups.version ? new Cgroup(cgroups, name) : undefined;
    let launched: Launched | undefined;
    const dismantle = async () => {
      await launched?.stop();
      await cgroup?.remove();
      await blueprint.cleanUp?.();
    };

    try {
      signal.throwIfAborted();
      const joins = cgroup?.create(blueprint.cgroupLimits) ?? [];
      const options = [...joins.flatMap((file) => ['-c', file]), ...(blueprint.enter ?? [])];
      const enter = options.length > 0 ? [this.#host.program('enter'), ...options, '--'] : [];
      launched = await launch([...enter, ...blueprint.argv], blueprint, signal);
      const where = await abortable(blueprint.prepare(launched), signal);
      const watchdog = new Watchdog({ ...where, limits, enforcement, cgroup });

      let tornDown: Promise<void> | undefined;
      const box: Box = {
        name,
        env,
        enforcement,
        init: launched.init,
        breached: watchdog.breached,
        measure: (totals) => watchdog.measure(totals),
        setIdle: (isIdle) => watchdog.setIdle(isIdle),
        teardown: () => {
          watchdog.stop();
          tornDown ??= dismantle().finally(() => this.#boxes.delete(box));
          return tornDown;
        },
      };
      this.#boxes.add(box);
      return box;
    } catch (error) {
      await dismantle();
      throw error;
    }
  }
}
