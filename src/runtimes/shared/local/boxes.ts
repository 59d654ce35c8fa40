import { setTimeout as sleep } from 'node:timers/promises';
import type { Resources } from '../../../api/spec.ts';
import { abortable } from '../../../resilience/wait.ts';
import type { Box } from '../../runtime.ts';
import { Cgroup, removeLeftoverCgroups } from './cgroup.ts';
import type { LocalHost } from './host.ts';
import {
  awaitInit,
  type ExtraDescriptor,
  type LaunchedInit,
  type StartedProgram,
  startChild,
} from './launch.ts';
import { Watchdog, type WatchedBox } from './watchdog.ts';

const MAX_RELEASING = 16;
const RELEASE_DELAY_MS = 3;

/** A runtime's description of a local box that it wants started. */
export interface LocalBoxPlan extends Pick<Box, 'name' | 'env' | 'enforcement'> {
  /**
   * The command line that sets up the box and finally runs the init, the program that serves the server's
   * requests.
   */
  argv: string[];
  /**
   * A box that works in a folder of the host is started by the server itself. A sandbox has no such folder, is
   * started by the spawner, and can have `attachments`.
   */
  cwd?: string;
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
  /** Whether the box holds so little, once its commands are dead, that a task need not wait for its removal. */
  isQuickToRemove?: boolean;
  /** Removes what the runtime made for the box, once its processes are gone. */
  cleanUp?(): Promise<void>;
}

/** Starts and ends boxes on this machine, with their cgroups and watchdogs, whatever isolates them. */
export class LocalBoxes {
  readonly #host: LocalHost;
  readonly #boxes = new Set<Box>();
  readonly #releasing = new Set<Promise<void>>();
  /** The error of a removal that nobody waited for. The next `tidy` reports it. */
  #releaseFailure?: Error;

  constructor(host: LocalHost) {
    this.#host = host;
  }

  list(): Box[] {
    return [...this.#boxes];
  }

  async tidy(): Promise<void> {
    if (this.#host.cgroups.version) await removeLeftoverCgroups(this.#host.cgroups);
    const failure = this.#releaseFailure;
    this.#releaseFailure = undefined;
    if (failure) throw failure;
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
      launched = await awaitInit(await this.#startProgram(plan, options), plan.argv[0] ?? '', signal);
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
        release: plan.isQuickToRemove ? () => this.#release(box) : undefined,
      };
      this.#boxes.add(box);
      return box;
    } catch (error) {
      await destroy();
      throw error;
    }
  }

  /** Resolves once the boxes that have been released are gone. */
  async settled(): Promise<void> {
    await Promise.all(this.#releasing);
  }

  #startProgram({ argv, cwd, attachments = [] }: LocalBoxPlan, options: string[]): Promise<StartedProgram> {
    const args = [...options, '--', ...argv];
    if (cwd === undefined) return this.#host.spawner.start(args, attachments);
    return startChild(options.length > 0 ? [this.#host.program('enter'), ...args] : argv, cwd);
  }

  async #release(box: Box): Promise<void> {
    if (this.#releasing.size >= MAX_RELEASING) return box.teardown();
    this.#boxes.delete(box);
    // Wait a moment, so that the removal does not compete with the commit of the task's result.
    const removed: Promise<void> = sleep(RELEASE_DELAY_MS)
      .then(box.teardown)
      .catch((error) => {
        this.#releaseFailure = error;
      })
      .then(() => void this.#releasing.delete(removed));
    this.#releasing.add(removed);
  }
}
