import type { Blueprint } from '../shared/local/boxes.ts';
import type { LocalHost } from '../shared/local/host.ts';
import type { Attachment } from '../shared/local/launch.ts';

/** A `bwrap` command line in the making, with the descriptors and host paths that it refers to. */
export class Invocation {
  readonly #host: LocalHost;
  readonly #argv: string[];
  readonly #attachments: Attachment[] = [];
  readonly #shown: string[] = [];

  constructor(host: LocalHost, bwrap: string) {
    this.#host = host;
    this.#argv = [bwrap];
  }

  add(...args: (string | number)[]): void {
    this.#argv.push(...args.map(String));
  }

  /** Gives the number of the descriptor that `bwrap` will find it on. */
  attach(attachment: Attachment): number {
    return 2 + this.#attachments.push(attachment);
  }

  addFile(path: string, data: string): void {
    this.add('--perms', '0444', '--file', this.attach({ data }), path);
  }

  /** Gives a path by which the sandbox's user can reach `path`, even in a folder that is closed to it. */
  reach(path: string): string {
    return this.#host.sandboxUid === undefined ? path : `/run/${this.#shown.push(path) - 1}`;
  }

  finish(...command: string[]): Pick<Blueprint, 'argv' | 'cwd' | 'attachments' | 'enter'> {
    const { sandboxUid } = this.#host;
    return {
      argv: [...this.#argv, '--', ...command],
      cwd: '/',
      attachments: this.#attachments,
      enter:
        sandboxUid === undefined
          ? []
          : [...this.#shown.flatMap((path) => ['-x', path]), '-u', `${sandboxUid}`],
    };
  }
}
