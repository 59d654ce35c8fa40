import type { Reservation } from '../ledger/ledger.ts';
import { formatSize } from '../tasks/units.ts';

export interface Amounts extends Reservation {
  slots: number;
}

const KINDS = ['slots', 'memory', 'cpus'] as const;
/** Sums of fractions of a CPU are not exact. */
const SLACK = 1e-6;

/** A worker's global limits, and how much of them its running tasks have reserved. */
export class Budget {
  readonly #limits: Amounts;
  readonly #used: Amounts = { slots: 0, memory: 0, cpus: 0 };

  constructor(limits: Amounts) {
    this.#limits = limits;
  }

  /** Why a task could not run even on an idle worker, if so. */
  whyNever({ memory, cpus }: Reservation): string | undefined {
    const { memory: allMemory, cpus: allCpus } = this.#limits;
    if (memory > allMemory)
      return `needs ${formatSize(memory)} of memory, and COFFERDAM_WORKER_MEMORY is ${formatSize(allMemory)}`;
    return cpus > allCpus ? `needs ${cpus} CPUs, and COFFERDAM_WORKER_CPUS is ${allCpus}` : undefined;
  }

  fits(amounts: Amounts): boolean {
    return KINDS.every(
      (kind) => amounts[kind] === 0 || this.#used[kind] + amounts[kind] <= this.#limits[kind] + SLACK,
    );
  }

  /** Gives a function that undoes it. */
  reserve(amounts: Amounts): () => void {
    for (const kind of KINDS) this.#used[kind] += amounts[kind];
    return () => {
      for (const kind of KINDS) this.#used[kind] -= amounts[kind];
    };
  }
}
