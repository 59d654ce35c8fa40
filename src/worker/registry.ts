import { CofferdamError, quote } from '../primitives/errors.ts';
import { Pool, type TaskType, type WorkerCapacity } from './pool.ts';

/** The task types that this process can run, each with its pool of slots. */
export class Registry {
  readonly pools = new Map<string, Pool>();
  readonly capacity: WorkerCapacity;
  #sizes = new Map<string, number>();
  onChange?: (added?: string) => void;

  constructor(capacity: WorkerCapacity) {
    this.capacity = capacity;
  }

  add(type: TaskType): void {
    if (this.pools.has(type.name))
      throw new CofferdamError('conflict', `The type ${quote(type.name)} is already registered.`);
    const reason = this.capacity.budget.whyNeverFits(type);
    if (reason) throw new CofferdamError('invalid', `A task of the type ${quote(type.name)} ${reason}.`);
    const pool = new Pool(type, this.capacity);
    pool.slots = this.#sizes.get(type.name) ?? type.slots;
    this.pools.set(type.name, pool);
    this.onChange?.(type.name);
  }

  remove(name: string): Pool {
    const pool = this.get(name);
    this.pools.delete(name);
    pool.slots = 0;
    this.capacity.budget.keepWaiters(name, new Set());
    this.onChange?.();
    return pool;
  }

  /**
   * Overrides the number of slots for the types in `sizes`, even if they are registered later. Every other type
   * goes back to its configured number.
   */
  resize(sizes: Map<string, number>): void {
    this.#sizes = sizes;
    for (const [name, pool] of this.pools) {
      const slots = sizes.get(name) ?? pool.type.slots;
      if (slots === pool.slots) continue;
      pool.slots = slots;
      this.onChange?.();
    }
  }

  get(name: string): Pool {
    const pool = this.pools.get(name);
    if (!pool) throw new CofferdamError('not_found', `This worker has no type ${quote(name)}.`);
    return pool;
  }
}
