/**
 * Verifies an exported audit log. The log is a chain of blocks, each a run of events followed by a checkpoint: a
 * signed record whose hash covers those events and the hash of the block before.
 */
import type { KeyObject } from 'node:crypto';
import type { AuditEvent, Checkpoint } from '../api/audit-event.ts';
import type { Verification } from '../api/audit-reports.ts';
import { canonicalEvent } from '../api/canonical.ts';
import { CofferdamError } from '../primitives/errors.ts';
import { hashBlock, hashEvent, hasValidSignature, MARK_LENGTH, markOf, parsePublicKey } from './chain.ts';

/** This is far more events than any block holds. It bounds the memory that a log without checkpoints can take. */
const MAX_UNSEALED_EVENTS = 1_000_000;

export interface VerifyOptions {
  publicKey: string;
  /** A checkpoint that was saved elsewhere. The log must reach it, and agree with it. */
  earlier?: Checkpoint;
  /** Whether the log may start anywhere, as a rotated file does. */
  isPartial?: boolean;
}

type Problem = NonNullable<Verification['problem']>;

interface HashedEvent {
  sequence: unknown;
  hash: string;
  /** For an event that records a pruning, the last sequence number that retention deleted. Otherwise it is 0. */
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
  const chain = new ChainVerifier(options);
  let found: Problem | undefined;
  let lineNumber = 0;
  for await (const line of lines) {
    lineNumber++;
    found = line.trim() ? chain.read(line, lineNumber) : undefined;
    if (found) break;
  }
  found ??= chain.end();
  return {
    ok: !found,
    first: chain.first ?? 1,
    last: chain.lastCheckpoint?.last ?? 0,
    ...(found && { problem: found }),
  };
}

/**
 * Reads an export line by line. Events are collected until their checkpoint comes, and are then checked against it.
 */
class ChainVerifier {
  first?: number;
  lastCheckpoint?: Checkpoint;
  readonly #options: VerifyOptions;
  readonly #key: KeyObject;
  #pendingEvents: HashedEvent[] = [];
  #prunedThrough = 0;

  constructor(options: VerifyOptions) {
    this.#options = options;
    this.#key = parsePublicKey(options.publicKey);
    if (options.earlier && !hasValidSignature(options.earlier, this.#key))
      throw new CofferdamError('invalid', 'The earlier checkpoint was not signed with this key.');
  }

  read(line: string, lineNumber: number): Problem | undefined {
    let value: Partial<AuditEvent> & { checkpoint?: Checkpoint };
    try {
      value = { ...JSON.parse(line) };
      if (!value.checkpoint) this.#pendingEvents.push(toHashedEvent(value));
    } catch {
      return problem(
        'unreadable',
        this.#nextSequence() + this.#pendingEvents.length,
        `Line ${lineNumber} is not JSON.`,
      );
    }
    if (value.checkpoint) return this.#closeBlock(value.checkpoint);
    return this.#pendingEvents.length > MAX_UNSEALED_EVENTS ? this.end() : undefined;
  }

  end(): Problem | undefined {
    const { earlier, isPartial } = this.#options;
    const next = this.#nextSequence();
    const first = this.first ?? 1;
    if (this.#pendingEvents.length > 0)
      return problem('unsealed', next, `No checkpoint covers the events from ${next} on.`);
    const firstUnpruned = this.#prunedThrough + 1;
    if (!isPartial && first > firstUnpruned)
      return problem(
        'removed',
        firstUnpruned,
        `The events from ${firstUnpruned} to ${first - 1} were removed, and not by retention.`,
      );
    if (!earlier || earlier.last < next) return undefined;
    return problem(
      'cut_off',
      next,
      `The log ends before event ${next}, but the earlier checkpoint reaches ${earlier.last}.`,
    );
  }

  /** Returns the sequence number at which the current block should start. */
  #nextSequence(): number {
    if (this.lastCheckpoint) return this.lastCheckpoint.last + 1;
    const sequence = this.#pendingEvents[0]?.sequence;
    return Number.isSafeInteger(sequence) ? Number(sequence) : 1;
  }

  #closeBlock(checkpoint: Checkpoint): Problem | undefined {
    const found = this.#checkLink(checkpoint) ?? compareWithCheckpoint(this.#pendingEvents, checkpoint);
    if (found) return found;
    for (const { prunedThrough } of this.#pendingEvents)
      this.#prunedThrough = Math.max(this.#prunedThrough, prunedThrough);
    this.first ??= checkpoint.first;
    this.lastCheckpoint = checkpoint;
    this.#pendingEvents = [];
    return undefined;
  }

  /** Checks that a checkpoint is signed, follows the one before it, and agrees with the saved checkpoint. */
  #checkLink(checkpoint: Checkpoint): Problem | undefined {
    const { first, last, previous, hash } = checkpoint;
    const next = this.#nextSequence();
    if (!hasValidSignature(checkpoint, this.#key))
      return problem(
        'forged',
        next,
        `The checkpoint of the events from ${next} on was not signed with this key.`,
      );
    if (this.lastCheckpoint && first > next)
      return problem(
        'removed',
        next,
        `The events from ${next} to ${first - 1} were removed, or their checkpoint was.`,
      );
    if (this.lastCheckpoint && first < next)
      return problem('reordered', next, `Event ${first} comes where event ${next} should.`);
    if (this.lastCheckpoint && previous !== this.lastCheckpoint.hash)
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

function toHashedEvent({ sequence, ...event }: Partial<AuditEvent>): HashedEvent {
  const prunedThrough = event.action === 'audit_prune' ? Number(event.details?.through) : 0;
  return { sequence, hash: hashEvent(canonicalEvent(event)), prunedThrough };
}

/**
 * Finds the first event of a block that differs from what was sealed, and says how. The checkpoint lists a mark
 * for each event, which is the first digits of its hash. The marks are signed too, so they locate that event even
 * if a forger has recomputed every hash.
 */
function compareWithCheckpoint(
  events: HashedEvent[],
  { first, last, previous, hash, marks }: Checkpoint,
): Problem | undefined {
  const sealedMarks = marks.match(new RegExp(`.{${MARK_LENGTH}}`, 'g')) ?? ([] as string[]);
  const presentMarks = events.map((event) => markOf(event.hash));
  const differs = (_: unknown, index: number) =>
    sealedMarks[index] !== presentMarks[index] || events[index]?.sequence !== first + index;
  const index = (sealedMarks.length > presentMarks.length ? sealedMarks : presentMarks).findIndex(differs);
  if (index < 0) {
    const eventHashes = events.map((event) => event.hash);
    if (hash === hashBlock(previous, eventHashes)) return undefined;
    return problem('edited', first, `One of the events from ${first} to ${last} was edited.`);
  }

  const sequence = first + index;
  const expectedMark = sealedMarks[index];
  const actualMark = presentMarks[index];
  // Whether either mark appears later in the block tells an insertion from a removal or a swap.
  const expectedComesLater = expectedMark !== undefined && presentMarks.includes(expectedMark, index + 1);
  const actualBelongsLater = actualMark !== undefined && sealedMarks.includes(actualMark, index + 1);
  const inserted = problem('inserted', sequence, `An event was inserted before event ${sequence}.`);
  if (expectedMark === undefined) return inserted;
  if (expectedComesLater)
    return actualBelongsLater && presentMarks.length === sealedMarks.length ? reordered(sequence) : inserted;
  if (actualBelongsLater || actualMark === undefined)
    return problem('removed', sequence, `Event ${sequence} was removed.`);
  if (expectedMark !== actualMark && events[index]?.sequence !== sequence) return reordered(sequence);
  return problem('edited', sequence, `Event ${sequence} was edited, or replaced by another.`);
}

const reordered = (sequence: number) =>
  problem('reordered', sequence, `Event ${sequence} is not in its place.`);
