import type { LocalBoxPlan } from '../shared/local/boxes.ts';
import type { LocalHost } from '../shared/local/host.ts';
import type { ExtraDescriptor } from '../shared/local/launch.ts';

/** Builds a `bwrap` command line, along with the descriptors and host paths that it refers to. */
export class BwrapCommand {
  readonly #host: LocalHost;
  readonly #argv: string[];
  readonly #attachments: ExtraDescriptor[] = [];
  readonly #exposedPaths: string[] = [];

  constructor(host: LocalHost, bwrap: string) {
    this.#host = host;
    this.#argv = [bwrap];
  }

  add(...args: (string | number)[]): void {
    this.#argv.push(...args.map(String));
  }

  /** Passes `bwrap` an extra descriptor, and returns its number. */
  attach(attachment: ExtraDescriptor): number {
    return 2 + this.#attachments.push(attachment);
  }

  addFile(path: string, data: string): void {
    this.add('--perms', '0444', '--file', this.attach({ data }), path);
  }

  /**
   * Returns a path by which the sandbox's user can reach `path`, even inside a folder that is closed to that user.
   * When the server is root, native/enter, the launcher that runs `bwrap`, mounts each such path under /run.
   */
  reachablePath(path: string): string {
    return this.#host.sandboxUid === undefined ? path : `/run/${this.#exposedPaths.push(path) - 1}`;
  }

  finish(...command: string[]): Pick<LocalBoxPlan, 'argv' | 'attachments' | 'enter'> {
    const { sandboxUid } = this.#host;
    return {
      argv: [...this.#argv, '--', ...command],
      attachments: this.#attachments,
      enter:
        sandboxUid === undefined
          ? []
          : [...this.#exposedPaths.flatMap((path) => ['-x', path]), '-u', `${sandboxUid}`],
    };
  }
}
