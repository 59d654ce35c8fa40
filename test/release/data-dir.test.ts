import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { contentsOf, SERVER } from './data-dir.js';
import { readPacked } from './packed-json.js';
import { binOf, here, inScratchDir, libraryOf, node, RELEASES, THIS_PACKAGE, withServer } from './product.js';

const { Client, createControlPlane } = await import(libraryOf(THIS_PACKAGE));

describe.each(RELEASES)('a data directory of release %s', (release) => {
  const { tokens, ...contents } = readPacked(here(`${release}/contents.json`));
  const exportPath = here(`${release}/audit.jsonl`);
  const exported = readFileSync(exportPath, 'utf8');
  const withCopy = (work) =>
    inScratchDir((dataDir) => {
      execFileSync('tar', ['-xzf', here(`${release}/data-dir.tar.gz`), '--no-same-owner', '-C', dataDir]);
      return work(dataDir);
    });
  const verify = (path, dataDir) =>
    node([binOf(THIS_PACKAGE), 'audit', 'verify', path, '--public-key', contents.publicKey, '--json'], {
      COFFERDAM_DATA_DIR: dataDir,
    });

  test('opens whole, with a task in each state and the same audit log', () =>
    withCopy(async (dataDir) => {
      const plane = await createControlPlane({ dataDir, start: false });
      try {
        const found = await contentsOf(plane);
        expect(found).toMatchObject(contents);
        expect(new Set(Object.values(found).flatMap(({ state }) => state ?? [])).size).toBe(6);
        expect(await plane.auditLog.verify()).toMatchObject({ ok: true, first: 1 });
        const linesOf = (jsonLines) =>
          jsonLines
            .trim()
            .split('\n')
            .map((line) => JSON.parse(line));
        const before = linesOf(exported);
        expect(linesOf(await text(plane.auditLog.export())).slice(0, before.length)).toMatchObject(before);
      } finally {
        await plane.close();
      }
    }));

  test('serves its keys, finishes its tasks, and extends its audit log', () =>
    withCopy((dataDir) =>
      withServer(THIS_PACKAGE, { ...SERVER, dataDir }, async ({ url, client }) => {
        const tenant = new Client({ url, apiKey: tokens.tenant });
        expect((await tenant.list()).items).toMatchObject([{ id: 'theirs', state: 'completed' }]);
        await expect(new Client({ url, apiKey: tokens.revoked }).list()).rejects.toMatchObject({
          code: 'unauthorized',
        });

        await client.queues.resume('held');
        expect((await client.get('child', { wait: '50s' })).state).toBe('completed');
        expect(await text(client.logs('queued'))).toBe('file stdin sealed');
        expect(await client.get('running', { wait: '50s' })).toMatchObject({
          state: 'completed',
          attempt: 2,
          result: { value: { env: { WORD: 'sealed' } } },
        });

        expect(await client.auditLog.verify()).toMatchObject({ ok: true, first: 1 });
        const path = join(dataDir, 'extended.jsonl');
        writeFileSync(path, await text(client.auditLog.export()));
        expect(JSON.parse((await verify(path, dataDir)).stdout)).toMatchObject({ ok: true, first: 1 });
      }),
    ));

  test('has an audit export that verifies with no ledger, unless it is changed', () =>
    inScratchDir(async (folder) => {
      expect(JSON.parse((await verify(exportPath, folder)).stdout)).toMatchObject({ ok: true, first: 1 });
      const changed = join(folder, 'changed.jsonl');
      writeFileSync(changed, exported.replace('"failure"', '"success"'));
      const { stdout } = await verify(changed, folder).catch((error) => error);
      expect(JSON.parse(stdout)).toMatchObject({ ok: false });
    }));
});
