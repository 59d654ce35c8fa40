import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { serve } from '../support/server.ts';

test('a bare run seals its events, and its export verifies elsewhere with the public key alone', async () => {
  const { cli, cwd, dataDir } = cliUser();
  await cli(['run', '--id', 'x', '--env', 'TOKEN=hunter2', 'true']);
  const db = new Sqlite(join(dataDir, 'ledger.db'));
  onTestFinished(() => void db.close());
  expect(
    db
      .prepare('SELECT count(*) FROM audit_inbox UNION ALL SELECT max(last) FROM audit_checkpoints')
      .pluck()
      .all(),
  ).toEqual([0, 5]);

  const exported = (await cli(['audit', 'export'])).stdout;
  const savedCheckpoint = (await cli(['audit', 'checkpoint'])).stdout;
  const { publicKey } = JSON.parse(savedCheckpoint);
  expect(exported + readFileSync(join(dataDir, 'ledger.db'), 'latin1')).not.toMatch(
    new RegExp(`hunter2|${publicKey}`),
  );
  const input = Buffer.from(`\ufeff${exported.replaceAll('\n', '\r\n')}`, 'utf16le');
  const auditor = cliUser();
  expect(await auditor.cli(['audit', 'verify', '-', '--public-key', publicKey], { input })).toMatchObject({
    code: 0,
    stdout: 'OK: events 1 to 5 are as they were sealed.\n',
  });
  expect((await auditor.cli(['audit', 'verify', '-'], { input })).stderr).toMatch(/give its --public-key/);

  writeFileSync(join(cwd, 'kept.json'), savedCheckpoint);
  db.exec(`DELETE FROM audit_index WHERE term = 'action provision'`);
  expect(await cli(['audit', 'verify'])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^FAILED: Event 3 was removed from the index/),
  });
  db.exec(`UPDATE audit_lines SET lines = replace(lines, '"x","provision"', '"y","provision"')`);
  expect(await cli(['audit', 'verify'])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^FAILED: Event 3 was edited/),
  });
  db.exec('DELETE FROM audit_batches; DELETE FROM audit_checkpoints');
  expect(await cli(['audit', 'verify', '--checkpoint', 'kept.json'])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/the earlier checkpoint reaches 5/),
  });
});

test('a server seals by itself, and detects any tampering with its tables', async () => {
  const { client, config } = await serve();
  await client.submitAll(['a', 'b', 'c'].map((id) => ({ id, type: 'trusted', cmd: 'true', delay: '1h' })));
  const db = new Sqlite(join(config.dataDir, 'ledger.db'));
  onTestFinished(() => void db.close());
  await expect.poll(() => db.prepare('SELECT max(last) FROM audit_checkpoints').pluck().get()).toBe(3);
  const tables = ['audit_lines', 'audit_batches', 'audit_index'];
  for (const table of tables) db.exec(`CREATE TABLE good_${table} AS SELECT * FROM ${table}`);
  const [a, b, c] = db.prepare('SELECT lines FROM audit_lines').pluck().get().split('\n');
  const withLines = (...lines) => `UPDATE audit_lines SET lines = '${lines.join('\n')}'`;

  for (const [tampering, kind, sequence] of [
    [withLines(a, 'junk', c), 'edited', 2],
    [withLines(a, b, c.replace('"default"', '"hidden"')), 'edited', 3],
    [withLines(b, c), 'removed', 1],
    [withLines(a, c, b), 'reordered', 2],
    [withLines(a, b, c, a), 'inserted', 4],
    ['DELETE FROM audit_lines', 'removed', 1],
    [`DELETE FROM audit_index WHERE term = 'task b'`, 'edited', 2],
    ['INSERT INTO audit_batches SELECT 11, 9, id, size FROM good_audit_batches', 'unsealed', 4],
  ]) {
    db.exec(tampering);
    expect((await client.auditLog.verify()).problem, tampering).toMatchObject({ kind, sequence });
    for (const table of tables)
      db.exec(`DELETE FROM ${table}; INSERT INTO ${table} SELECT * FROM good_${table}`);
  }
  expect(await client.auditLog.verify()).toEqual({ ok: true, first: 1, last: 3 });
});

test("a tenant gets only its own events, usage and alerts, and an admin anyone's", async () => {
  const { client, tenant } = await serve();
  const a = await tenant('a');
  const b = await tenant('b');
  await a.submit({ type: 'untrusted', cmd: 'true' }, { wait: '50s' });
  for (const read of [b.audit.bind(b), b.usage, b.alerts, (query) => text(b.auditLog.export(query))])
    for (const other of ['a', '*'])
      await expect(read({ tenant: other })).rejects.toMatchObject({ code: 'forbidden' });
  expect([await text(b.auditLog.export()), (await b.usage()).items]).toEqual(['', []]);
  expect((await client.usage({ tenant: '*', since: '2h' })).items).toMatchObject([
    { tenant: 'a', count: 1, costUsd: expect.any(Number) },
  ]);
  await expect(a.audit({ since: '2027-01-01T09:00' })).rejects.toThrow(/since: must be a time such as/);
});

test('in CSV, what a spreadsheet would compute or convert stays text', async () => {
  const { client } = await serve();
  const ids = ['=1+1', '+1', '-1', '@SUM(A1)', ' =1', '007', '1e5', '1/2', 'true', 'a,"b"', 'plain é'];
  await client.submitAll(ids.map((id) => ({ id, type: 'trusted', cmd: 'a\nb', delay: '1h' })));
  const bytes = await buffer(client.auditLog.export({ format: 'csv' }));
  expect(bytes.toString('hex', 0, 3)).toBe('efbbbf');
  const rows = bytes.toString().trim().split('\r\n');
  const cells = rows.map((row) =>
    [...`${row},`.matchAll(/("(?:[^"]|"")*"|[^,]*),/g)].map(([, cell]) => cell),
  );
  expect(new Set(cells.map((row) => row.length)).size).toBe(1);
  expect(cells.slice(1).map((row) => row[cells[0].indexOf('workload_id')])).toEqual([
    ...ids.slice(0, 9).map((id) => `"'${id}"`),
    '"a,""b"""',
    '"plain é"',
  ]);
});

test('failed sign-ins are audited in sum, without the key that was tried', async () => {
  const { http, client, server, config } = await serve();
  const revoked = await client.keys.create();
  await client.keys.revoke(revoked.id);
  for (const key of [...Array(30).fill('a-guess'), revoked.token])
    await http('GET', '/api/v1/tasks', { key });
  await server.stop();
  const { items } = await (await serve({ dataDir: config.dataDir })).client.audit({ action: 'sign_in' });
  expect(items.map(({ details }) => details)).toEqual([
    { count: 1, sources: { '127.0.0.1': 1 } },
    { count: 30, sources: { '127.0.0.1': 29, [`127.0.0.1 ${revoked.id}`]: 1 } },
  ]);
});

test('a task over its quota says so, and starts when that is raised', async () => {
  const { cli, json, serve } = cliUser();
  const { client } = await serve();
  await cli(['quota', 'set', 'default', '--concurrency', '0']);
  const { id } = await client.submit({ type: 'trusted', cmd: 'true' });
  expect((await client.get(id)).waitingFor).toBe("room in its tenant's quota of 0 running at once");
  expect((await json('quota', 'set', 'default')).concurrency).toBe(null);
  expect((await client.get(id, { wait: '50s' })).state).toBe('completed');
  expect((await cli(['usage'])).stdout).toMatch(/HOUR.*USD\n\S+ +default +1 /);
});
