// Fills a data directory through a built server, and reads back all that a user can see of one.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { writePacked } from './packed-json.js';
import { here, inScratchDir, withServer } from './product.js';

export const SERVER = {
  args: ['--handlers', here('handlers.js')],
  env: { COFFERDAM_RETENTION: '36500d', COFFERDAM_AUDIT_RETENTION: '36500d', COFFERDAM_CLAIM_LEASE: '3s' },
};

/** A worker's id starts with the name of its host. */
const RENAME_HOST = `import os from 'node:os'; import { syncBuiltinESMExports } from 'node:module';
  os.hostname = () => 'fixture'; syncBuiltinESMExports();`;

export async function contentsOf(api) {
  const { items: tasks } = await api.list();
  const contents = {
    schedules: (await api.schedules.list()).items,
    quotas: (await api.quotas.list()).items,
    queues: (await api.queues.list()).items,
    keys: (await api.keys.list()).items,
    webhookSecret: await api.webhookSecret(),
    publicKey: (await api.auditLog.status()).publicKey,
  };
  for (const task of tasks) {
    const bytes = {};
    for (const stream of ['stdout', 'stderr'])
      bytes[stream] = (await buffer(api.logs(task.id, { stream }))).toString('hex');
    for (const { path } of task.result?.files ?? [])
      bytes[path] = (await api.file(task.id, path)).toString('hex');
    contents[`task ${task.id}`] = { ...task, bytes };
  }
  return contents;
}

async function fill(client, url) {
  const env = { WORD: 'sealed' };
  const ended = [
    {
      id: 'completed',
      type: 'untrusted',
      cmd: String.raw`mkdir out; printf '\377\000€' | tee out/bytes; cat in.txt > out/copy; echo "$WORD" >&2`,
      files: { 'in.txt': 'a file' },
      outputs: ['out/*'],
      metadata: { team: 'a' },
      env,
    },
    { id: 'returned', type: 'job', payload: { answer: [42] } },
    { id: 'failed', type: 'trusted', cmd: 'echo no >&2; exit 3' },
    { id: 'dead', type: 'job', payload: { throws: true }, maxRetries: 0 },
  ];
  await client.submitAll(ended, { wait: '1m' });
  await client.queues.pause('held');
  await client.submitAll([
    {
      id: 'queued',
      type: 'untrusted',
      cmd: 'cat in.txt -; printf "$WORD"',
      files: { 'in.txt': 'file ' },
      stdin: 'stdin ',
      env,
      queue: 'held',
    },
    { id: 'child', type: 'trusted', cmd: 'true', after: ['queued'] },
    { id: 'cancelled', type: 'trusted', cmd: 'true', queue: 'held' },
    { id: 'running', type: 'job', payload: { hangs: true }, env },
  ]);
  await client.cancel('cancelled');
  const task = { type: 'job', payload: {}, env };
  await client.schedules.set({ id: 'leap-day', cron: '0 0 29 2 *', timezone: 'Europe/Paris', task });
  await client.quotas.set({ tenant: 'other', concurrency: 2 });

  const tenant = await client.keys.create({ tenant: 'other', name: 'kept', types: ['job'] });
  const revoked = await client.keys.create({ tenant: 'other', name: 'revoked' });
  await client.keys.revoke(revoked.id);
  const other = new client.constructor({ url, apiKey: tenant.token });
  await other.submit({ id: 'theirs', type: 'job', payload: {} }, { wait: '1m' });
  while (!(await client.get('running')).progress) await sleep(50);
  return { tenant: tenant.token, revoked: revoked.token };
}

/** The server is killed, so the directory has a running task and a write-ahead log, as after a crash. */
export function recordDataDir(root, folder) {
  return inScratchDir(async (dataDir) => {
    const nodeArgs = ['--import', `data:text/javascript,${encodeURIComponent(RENAME_HOST)}`];
    await withServer(root, { ...SERVER, dataDir, nodeArgs }, async ({ client, url }) => {
      const tokens = await fill(client, url);
      await client.auditLog.verify();
      writeFileSync(join(folder, 'audit.jsonl'), await buffer(client.auditLog.export()));
      writePacked(join(folder, 'contents.json'), { tokens, ...(await contentsOf(client)) });
    });
    // This file names the process and the boot of the machine that served, and means nothing elsewhere.
    const names = readdirSync(dataDir).filter((name) => name !== 'server.json');
    for (const name of names) checkAnonymous(join(dataDir, name), root);
    for (const name of readdirSync(folder)) checkAnonymous(join(folder, name), root);
    const archive = join(folder, 'data-dir.tar.gz');
    execFileSync('tar', [
      '-czf',
      archive,
      '--owner=0',
      '--group=0',
      '--numeric-owner',
      '-C',
      dataDir,
      ...names,
    ]);
  });
}

function checkAnonymous(path, root) {
  if (statSync(path).isDirectory()) {
    for (const name of readdirSync(path)) checkAnonymous(join(path, name), root);
    return;
  }
  const bytes = readFileSync(path);
  const found = [`${hostname()}-`, `${tmpdir()}/`, root, here('.')].find((text) => bytes.includes(text));
  if (found) throw new Error(`${path} contains "${found}", which belongs to this machine.`);
}
