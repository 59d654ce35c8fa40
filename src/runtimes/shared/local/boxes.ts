import type { Resources } from '../../../api/spec.ts';
import { abortable } from '../../../resilience/wait.ts';
import type { Box } from '../../runtime.ts';
import { Cgroup, removeLeftoverCgroups } from './cgroup.ts';
import type { LocalHost } from './host.ts';
import { type ExtraDescriptor, type LaunchedInit, launch } from './launch.ts';
import { Watchdog, type WatchedBox } from './watchdog.ts';

/** A runtime's description of a local box that it wants started. */
export interface LocalBoxPlan extends Pick<Box, 'name' | 'env' | 'enforcement'> {
  /**
   * The command line that sets up the box and finally runs the init, the program that serves the server's
   * requests.
   */
  argv: string[];
  cwd: string;
  attachments?: ExtraDescriptor[];
  /** Options for native/enter, the launcher that joins cgroups and changes user before it runs `argv`. */
  enter?: string[];
  limits: Resources;
  /** The task's limits, plus what the box itself needs. */
  cgroupLimits: Resources;
  /**
   * Completes the box's setup once its init is up. Returns where the box's processes and files are, for the
   * watchdog that polls their usage.
   */
  prepare(launched: LaunchedInit): Promise<Omit<WatchedBox, 'limits' | 'enforcement' | 'cgroup'>>;
  /** Removes what the runtime made for the box, once its processes are gone. */
  cleanUp?(): Promise<void>;
}

/** Starts and ends boxes on this machine, with their cgroups and watchdogs, whatever isolates them. */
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

  async start(plan: LocalBoxPlan, signal: AbortSignal): Promise<Box> {
    const { name, env, enforcement, limits } = plan;
    const { cgroups } = this.#host;
    const cgroup = cgroups.version ? new Cgroup(cgroups, name) : undefined;
    let launched: LaunchedInit | undefined;
    const destroy = async () => {
      await launched?.stop();
      await cgroup?.remove();
      await plan.cleanUp?.();
    };

    try {
      signal.throwIfAborted();
      const joinFiles = cgroup?.create(plan.cgroupLimits) ?? [];
      const options = [...joinFiles.flatMap((file) => ['-c', file]), ...(plan.enter ?? [])];
      const enter = options.length > 0 ? [this.#host.program('enter'), ...options, '--'] : [];
      launched = await launch([...enter, ...plan.argv], plan, signal);
      const watchTarget = await abortable(plan.prepare(launched), signal);
      const watchdog = new Watchdog({ ...watchTarget, limits, enforcement, cgroup });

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
          tornDown ??= destroy().finally(() => this.#boxes.delete(box));
          return tornDown;
        },
      };
      this.#boxes.add(box);
      return box;
    } catch (error) {
      await destroy();
      throw error;
    }
  }
}
