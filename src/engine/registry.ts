import { CofferdamError, quote } from '../tasks/errors.ts';
import { type Offer, Pool, type TaskType } from './pool.ts';

/** The types that this process can run, each with its pool. */
export class Registry {
  readonly pools = new Map<string, Pool>();
  readonly offer: Offer;
  onChange?: (added?: string) => void;

  constructor(offer: Offer) {
    this.offer = offer;
  }

  add(type: TaskType): void {
    if (this.pools.has(type.name))
      throw new CofferdamError('conflict', `The type ${quote(type.name)} is already registered.`);
    const never = this.offer.budget.whyNever(type);
    if (never) throw new CofferdamError('invalid', `A task of the type ${quote(type.name)} ${never}.`);
    this.pools.set(type.name, new Pool(type, this.offer));
    this.onChange?.(type.name);
  }

  remove(name: string): Pool {
    const pool = this.get(name);
    this.pools.delete(name);
    pool.slots = 0;
    this.onChange?.();
    return pool;
  }

  resize(name: string, slots: number): Pool {
    const pool = this.get(name);
    pool.slots = slots;
    this.onChange?.();
    return pool;
  }

  get(name: string): Pool {
    const pool = this.pools.get(name);
    if (!pool) throw new CofferdamError('not_found', `This worker has no type ${quote(name)}.`);
    return pool;
  }
}
