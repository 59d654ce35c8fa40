import { CofferdamError, quote } from '../primitives/errors.ts';
import { Pool, type TaskType, type WorkerCapacity } from './pool.ts';

/** The types that this process can run, each with its pool. */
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
    const never = this.capacity.budget.whyNever(type);
    if (never) throw new CofferdamError('invalid', `A task of the type ${quote(type.name)} ${never}.`);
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

  /** Sets the slots of these types, also of those that are added later. Any other type has its own setting. */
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
