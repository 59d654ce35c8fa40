import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { ALICE, beginWith, COMPLETE, LEASE, newTask } from './suite.ts';

const MiB = 2 ** 20;
const filesOf = (...sizes) => sizes.map((size, index) => ({ path: `f${index}`, bytes: randomBytes(size) }));

/** These tests check how every ledger stores and deletes large output files. */
export function filesSuite(create) {
  async function begin() {
    const { ledger, claim } = await beginWith(create, [newTask('x')]);
    const attempt = await claim();
    const holds = async ({ path, bytes }) => (await ledger.tasks.readFile(attempt.uid, path))?.equals(bytes);
    return { ledger, claim, attempt, holds };
  }

  describe('output files', () => {
    test('come back whole, wherever the commits divide them', async () => {
      const { ledger, attempt, holds } = await begin();
      const files = filesOf(MiB - 1, 0, 2, 3 * MiB, 0, MiB - 1, 700_000, 700_000);
      expect(await ledger.claims.finish(attempt, { ...COMPLETE, files })).toBe(true);
      expect(await Promise.all(files.map(holds))).toEqual(files.map(() => true));
      expect(await ledger.tasks.readOutput(attempt, 'stdout', 0)).toHaveLength(0);
    });

    test('cannot be read unless the result that names them is stored', async () => {
      const { ledger, claim, attempt, holds } = await begin();
      const [lost] = filesOf(3 * MiB);
      const [kept] = filesOf(2 * MiB);
      await ledger.claims.finish(attempt, { ...COMPLETE, verdict: 'retry', files: [lost] });
      expect(await holds(lost)).toBeUndefined();
      expect(await ledger.tasks.readOutput(attempt, 'file f0', MiB)).toHaveLength(0);
      await ledger.claims.finish(await claim(), { ...COMPLETE, verdict: 'fail', files: [kept] });
      expect(await ledger.claims.finish(attempt, { ...COMPLETE, files: [lost] })).toBe(false);
      expect(await holds(kept)).toBe(true);
      await ledger.tasks.retry(ALICE, 'x', 9);
      expect(await holds(kept)).toBeUndefined();
    });

    test('are deleted with their task, over several commits', async () => {
      const { ledger, attempt } = await begin();
      await ledger.claims.finish(attempt, { ...COMPLETE, files: filesOf(11 * MiB) });
      const lastPiece = () => ledger.tasks.readOutput(attempt, 'file f0', 11 * MiB - 1);
      expect(await lastPiece()).toHaveLength(1);
      expect(await ledger.leader.prune(await ledger.leader.lead(LEASE), 0, 9)).toBe(1);
      expect([await lastPiece(), await ledger.tasks.readFile(attempt.uid, 'f0')]).toEqual([
        Buffer.alloc(0),
        undefined,
      ]);
    });
  });
}
