import type { Sandbox } from '../api/sandbox-api.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';

/** A sandbox ends if it is not renewed within its lease, by default 5 minutes. This interval is well within that. */
const RENEW_INTERVAL_MS = MINUTE;

/**
 * Keeps one sandbox for an MCP client's conversation. The sandbox is created at first use, renewed, and replaced
 * if it ends.
 */
export class ConversationSandbox {
  readonly #create: () => Promise<Sandbox>;
  readonly #renewalTimer: NodeJS.Timeout;
  #current?: Promise<Sandbox>;

  constructor(create: () => Promise<Sandbox>) {
    this.#create = create;
    // A failed renewal is ignored, because the next call finds out whether the sandbox has ended.
    const renew = () => this.#current?.then((sandbox) => sandbox.renew()).catch(() => {});
    this.#renewalTimer = setInterval(renew, RENEW_INTERVAL_MS).unref();
  }

  async use<T>(work: (sandbox: Sandbox) => Promise<T>): Promise<T> {
    this.#current ??= this.#create();
    const current = this.#current;
    const forget = () => {
      if (this.#current === current) this.#current = undefined;
    };
    const sandbox = await current.catch((error) => {
      forget();
      throw error;
    });
    try {
      return await work(sandbox);
    } catch (error) {
      if (!(error instanceof CofferdamError) || error.code !== 'gone') throw error;
      forget();
      throw new CofferdamError(
        'gone',
        `${error.message} Its files are lost; the next call starts a new one.`,
      );
    }
  }

  async close(): Promise<void> {
    clearInterval(this.#renewalTimer);
    const sandbox = await this.#current?.catch(() => undefined);
    await sandbox?.remove();
  }
}
