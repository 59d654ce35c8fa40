import type { Sandbox } from '../api/sandbox-api.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { MINUTE } from '../primitives/units.ts';

/** Well within the lease that a sandbox has by default. */
const RENEW_EVERY = MINUTE;

/** One sandbox for a whole conversation: made when first used, kept alive, and replaced if it should end. */
export class LastingSandbox {
  readonly #create: () => Promise<Sandbox>;
  readonly #renewing: NodeJS.Timeout;
  #current?: Promise<Sandbox>;

  constructor(create: () => Promise<Sandbox>) {
    this.#create = create;
    // A sandbox that has ended is found out at its next use.
    const renew = () => this.#current?.then((sandbox) => sandbox.renew()).catch(() => {});
    this.#renewing = setInterval(renew, RENEW_EVERY).unref();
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
    clearInterval(this.#renewing);
    const sandbox = await this.#current?.catch(() => undefined);
    await sandbox?.remove();
  }
}
