import { createHash, createPublicKey, verify } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { canonicalEvent } from '../../src/api/canonical.ts';
import { createSealer } from '../../src/audit/chain.ts';
import { verifyLog } from '../../src/audit/verify.ts';

const [ours, theirs] = [1, 2].map((byte) => createSealer(Buffer.alloc(32, byte)));
const SEEDED = { seed: 8, numRuns: 150 };

/** Seals blocks of events, and returns the lines of their export as parsed values. */
function sealedLines(blocks, { seal } = ours, previous = undefined) {
  let checkpoint = previous;
  return blocks.flatMap((events) => {
    checkpoint = seal(events.map(canonicalEvent), checkpoint, 0);
    return [
      ...events.map((event, index) => ({ sequence: checkpoint.first + index, ...event })),
      { checkpoint },
    ];
  });
}
const check = (lines, more = {}) =>
  verifyLog(
    lines.map((line) => JSON.stringify(line)),
    { publicKey: ours.publicKey, ...more },
  );

const anEvent = fc.record({
  error: fc.option(fc.string({ unit: 'binary' })),
  details: fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 1 }), { maxKeys: 2 }),
});
const logs = fc
  .array(fc.array(anEvent, { minLength: 1, maxLength: 5 }), { minLength: 2, maxLength: 4 })
  .map((blocks) =>
    sealedLines(blocks.map((events, i) => events.map((event, j) => ({ event_id: `${i}.${j}`, ...event })))),
  );

/**
 * Runs `body` on random logs. It gets a log, the positions of two different events in it, and `findProblem`, which
 * verifies a changed log. In some runs the events are first renumbered, as a forger might do.
 */
function forAnyLog(body) {
  const property = fc.asyncProperty(logs, fc.nat(), fc.nat(), fc.boolean(), async (log, i, j, renumbers) => {
    const places = log.flatMap((line, place) => (line.checkpoint ? [] : place));
    const [at] = places.splice(i % places.length, 1);
    const findProblem = async (lines) => {
      let sequence = 0;
      return (
        await check(
          renumbers
            ? lines.map((line) => (line.checkpoint ? line : { ...line, sequence: ++sequence }))
            : lines,
        )
      ).problem;
    };
    await body({ log, at, other: places[j % places.length], findProblem });
  });
  return fc.assert(property, SEEDED);
}

describe('in any log, verification', () => {
  test('finds no problem if nothing was changed', () =>
    forAnyLog(async ({ log, findProblem }) => expect(await findProblem(log)).toBeUndefined()));

  test('names an event that was edited', () =>
    forAnyLog(async ({ log, at, other, findProblem }) => {
      const { error, details } = log[at];
      const changes = [
        { error: `${error}!` },
        { error: error === null ? '' : null },
        { details: { ...details, extra: null } },
        { status: 'success' },
      ];
      const problem = await findProblem(log.with(at, { ...log[at], ...changes[other % changes.length] }));
      expect(problem).toMatchObject({ kind: 'edited', sequence: log[at].sequence });
    }));

  test('names an event that was removed', () =>
    forAnyLog(async ({ log, at, findProblem }) =>
      expect(await findProblem(log.toSpliced(at, 1))).toMatchObject({
        kind: 'removed',
        sequence: log[at].sequence,
      }),
    ));

  test('names the first of two events that were swapped', () =>
    forAnyLog(async ({ log, at, other, findProblem }) => {
      const [first, second] = [at, other].sort((a, b) => a - b);
      const isOneBlock = log.slice(first, second).every((line) => !line.checkpoint);
      expect(await findProblem(log.with(at, log[other]).with(other, log[at]))).toMatchObject({
        kind: isOneBlock ? 'reordered' : expect.stringMatching(/reordered|edited/),
        sequence: log[first].sequence,
      });
    }));

  test('names an event that was inserted, whether new or a copy', () =>
    forAnyLog(async ({ log, at, other, findProblem }) => {
      const extra = other % 2 ? log[other] : { sequence: log[at].sequence, event_id: 'new' };
      expect(await findProblem(log.toSpliced(at, 0, extra))).toMatchObject({
        kind: 'inserted',
        sequence: log[at].sequence,
      });
    }));
});

test('any change to a checkpoint, and the loss of any line, is caught', () =>
  forAnyLog(async ({ log, at, other }) => {
    const earlier = log.at(-1).checkpoint;
    expect((await check(log.toSpliced(other + 1, 1), { earlier })).ok).toBe(false);
    expect((await check(log.slice(0, at), { earlier })).ok).toBe(false);
    const field = Object.keys(earlier)[at % 7];
    const forged = { checkpoint: { ...earlier, [field]: earlier[field] + 1 } };
    expect((await check(log.with(-1, forged))).problem.kind).toBe('forged');
  }));

describe('a log of three blocks', () => {
  const blocks = [[{ event_id: 'a' }], [{ event_id: 'b' }], [{ event_id: 'c' }]];
  const log = sealedLines(blocks);
  const problemOf = async (lines, more) => (await check(lines, more)).problem;

  test('fails without its start or its middle, or sealed anew with another key', async () => {
    expect(await problemOf(log.slice(2))).toMatchObject({ kind: 'removed', sequence: 1 });
    expect(await check(log.slice(2), { isPartial: true })).toEqual({ ok: true, first: 2, last: 3 });
    expect(await problemOf(log.toSpliced(2, 2), { isPartial: true })).toMatchObject({
      kind: 'removed',
      sequence: 2,
    });
    expect(await problemOf(sealedLines(blocks, theirs))).toMatchObject({ kind: 'forged', sequence: 1 });
  });

  test('may start late only as far as its own retention says', async () => {
    const pruned = (through) =>
      sealedLines([...blocks, [{ action: 'audit_prune', details: { through } }]]).slice(4);
    expect([await problemOf(pruned(2)), await problemOf(pruned(1))]).toMatchObject([
      undefined,
      { kind: 'removed', sequence: 2 },
    ]);
  });

  test('that was cut off is caught by an earlier checkpoint, even once it has grown again', async () => {
    const earlier = log[5].checkpoint;
    expect([await problemOf(log.slice(0, 4)), await problemOf(log, { earlier })]).toEqual([
      undefined,
      undefined,
    ]);
    expect(await problemOf(log.slice(0, 4), { earlier })).toMatchObject({ kind: 'cut_off', sequence: 3 });
    const regrown = sealedLines([...blocks.slice(0, 2), [{ event_id: 'x' }, { event_id: 'y' }]]);
    expect(await problemOf(regrown, { earlier })).toMatchObject({ kind: 'cut_off' });
  });

  test('can be checked from the manual alone', () => {
    const sha256 = (text) => createHash('sha256').update(text).digest('hex');
    const { signature, ...rest } = log[1].checkpoint;
    expect(rest.hash).toBe(sha256('0'.repeat(64) + sha256('{"event_id":"a"}')));
    const x = Buffer.from(ours.publicKey, 'hex').toString('base64url');
    const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
    const message = JSON.stringify(rest, Object.keys(rest).sort());
    expect(verify(null, Buffer.from(message), key, Buffer.from(signature, 'hex'))).toBe(true);
  });
});
