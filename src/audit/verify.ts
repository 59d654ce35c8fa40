import type { KeyObject } from 'node:crypto';
import type { AuditEvent, Checkpoint } from '../api/audit-event.ts';
import type { Verification } from '../api/audit-reports.ts';
import { canonicalEvent } from '../api/canonical.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { hashOf, isSigned, leafOf, MARK, markOf, parsePublicKey } from './chain.ts';

/** Far more than any block holds. */
const MAX_UNSEALED = 1_000_000;

export interface VerifyOptions {
  publicKey: string;
  /** One that was kept elsewhere. The log must reach it, and agree with it. */
  earlier?: Checkpoint;
  /** Whether the log may start anywhere, as a rotated file does. */
  isPartial?: boolean;
}

type Problem = NonNullable<Verification['problem']>;

interface Leaf {
  sequence: unknown;
  hash: string;
  /** What it says that retention has deleted. */
  prunedThrough: number;
}

const problem = (kind: Problem['kind'], sequence: number, message: string): Problem => ({
  kind,
  sequence,
  message,
});

/** Checks the lines of an export, of any length, with nothing but the public key. */
export async function verifyLog(
  lines: AsyncIterable<string> | Iterable<string>,
  options: VerifyOptions,
): Promise<Verification> {
  const chain = new Chain(options);
  let found: Problem | undefined;
  let number = 0;
  for await (const line of lines) {
    number++;
    found = line.trim() ? chain.read(line, number) : undefined;
    if (found) break;
  }
  found ??= chain.end();
  return {
    ok: !found,
    first: chain.first ?? 1,
    last: chain.head?.last ?? 0,
    ...(found && { problem: found }),
  };
}

class Chain {
  first?: number;
  head?: Checkpoint;
  readonly #options: VerifyOptions;
  readonly #key: KeyObject;
  #leaves: Leaf[] = [];
  #prunedThrough = 0;

  constructor(options: VerifyOptions) {
    this.#options = options;
    this.#key = parsePublicKey(options.publicKey);
    if (options.earlier && !isSigned(options.earlier, this.#key))
      throw new CofferdamError('invalid', 'The earlier checkpoint was not signed with this key.');
  }

  read(line: string, number: number): Problem | undefined {
    let value: Partial<AuditEvent> & { checkpoint?: Checkpoint };
    try {
      value = { ...JSON.parse(line) };
      if (!value.checkpoint) this.#leaves.push(toLeaf(value));
    } catch {
      return problem('unreadable', this.#next() + this.#leaves.length, `Line ${number} is not JSON.`);
    }
    if (value.checkpoint) return this.#close(value.checkpoint);
    return this.#leaves.length > MAX_UNSEALED ? this.end() : undefined;
  }

  end(): Problem | undefined {
    const { earlier, isPartial } = this.#options;
    const [next, first] = [this.#next(), this.first ?? 1];
    if (this.#leaves.length > 0)
      return problem('unsealed', next, `No checkpoint covers the events from ${next} on.`);
    const missing = this.#prunedThrough + 1;
    if (!isPartial && first > missing)
      return problem(
        'removed',
        missing,
        `The events from ${missing} to ${first - 1} were removed, and not by retention.`,
      );
    if (!earlier || earlier.last < next) return undefined;
    return problem(
      'cut_off',
      next,
      `The log ends before event ${next}, but the earlier checkpoint reaches ${earlier.last}.`,
    );
  }

  #next(): number {
    const [leaf] = this.#leaves;
    return this.head ? this.head.last + 1 : Number.isSafeInteger(leaf?.sequence) ? Number(leaf?.sequence) : 1;
  }

  #close(checkpoint: Checkpoint): Problem | undefined {
    const found = this.#checkLink(checkpoint) ?? compare(this.#leaves, checkpoint);
    if (found) return found;
    for (const { prunedThrough } of this.#leaves)
      this.#prunedThrough = Math.max(this.#prunedThrough, prunedThrough);
    this.first ??= checkpoint.first;
    this.head = checkpoint;
    this.#leaves = [];
    return undefined;
  }

  #checkLink(checkpoint: Checkpoint): Problem | undefined {
    const { first, last, previous, hash } = checkpoint;
    const next = this.#next();
    if (!isSigned(checkpoint, this.#key))
      return problem(
        'forged',
        next,
        `The checkpoint of the events from ${next} on was not signed with this key.`,
      );
    if (this.head && first > next)
      return problem(
        'removed',
        next,
        `The events from ${next} to ${first - 1} were removed, or their checkpoint was.`,
      );
    if (this.head && first < next)
      return problem('reordered', next, `Event ${first} comes where event ${next} should.`);
    if (this.head && previous !== this.head.hash)
      return problem('forged', next, `The events from ${next} on were sealed after other events than these.`);

    const { earlier } = this.#options;
    if (!earlier || earlier.last < first - 1 || earlier.last > last) return undefined;
    if (earlier.hash === (earlier.last < first ? previous : hash)) return undefined;
    return problem(
      'cut_off',
      earlier.first,
      `The log up to event ${earlier.last} is not the one that the earlier checkpoint sealed.`,
    );
  }
}

function toLeaf({ sequence, ...event }: Partial<AuditEvent>): Leaf {
  const prunedThrough = event.action === 'audit_prune' ? Number(event.details?.through) : 0;
  return { sequence, hash: leafOf(canonicalEvent(event)), prunedThrough };
}

/** The marks are signed too, so they name the first event that differs even if all hashes were made anew. */
function compare(leaves: Leaf[], { first, last, previous, hash, marks }: Checkpoint): Problem | undefined {
  const sealed = marks.match(new RegExp(`.{${MARK}}`, 'g')) ?? ([] as string[]);
  const present = leaves.map((leaf) => markOf(leaf.hash));
  const differs = (_: unknown, at: number) =>
    sealed[at] !== present[at] || leaves[at]?.sequence !== first + at;
  const at = (sealed.length > present.length ? sealed : present).findIndex(differs);
  if (at < 0) {
    const isWhole =
      hash ===
      hashOf(
        previous,
        leaves.map((leaf) => leaf.hash),
      );
    return isWhole
      ? undefined
      : problem('edited', first, `One of the events from ${first} to ${last} was edited.`);
  }

  const [sequence, wanted, got] = [first + at, sealed[at], present[at]];
  const comesLater = wanted !== undefined && present.includes(wanted, at + 1);
  const belongsLater = got !== undefined && sealed.includes(got, at + 1);
  const inserted = problem('inserted', sequence, `An event was inserted before event ${sequence}.`);
  if (wanted === undefined) return inserted;
  if (comesLater) return belongsLater && present.length === sealed.length ? reordered(sequence) : inserted;
  if (belongsLater || got === undefined)
    return problem('removed', sequence, `Event ${sequence} was removed.`);
  if (wanted !== got && leaves[at]?.sequence !== sequence) return reordered(sequence);
  return problem('edited', sequence, `Event ${sequence} was edited, or replaced by another.`);
}

const reordered = (sequence: number) =>
  problem('reordered', sequence, `Event ${sequence} is not in its place.`);
