import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createLookup } from '../../src/egress/lookup.ts';

const A = 1;
const A_RECORD = [0xc0, 12, 0, A, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 7];
const RCODE: Record<string, number> = { broken: 2, missing: 3 };

/** Starts a name server on loopback. The first label of a name decides how the server answers. */
async function setUp() {
  const asked = new Set<string>();
  const server = createSocket('udp4', (query, { port, address }) => {
    const label = query.toString('latin1', 13, 13 + query.readUInt8(12)).toLowerCase();
    const question = query.subarray(12, query.indexOf(0, 12) + 5);
    const wantsA = question.at(-3) === A;
    asked.add(label);
    if (label.startsWith('silent') || (label === 'half' && !wantsA)) return;
    const answers = wantsA && !RCODE[label] ? 1 : 0;
    const header = [...query.subarray(0, 2), 0x81, 0x80 | (RCODE[label] ?? 0), 0, 1, 0, answers, 0, 0, 0, 0];
    server.send(Buffer.from([...header, ...question, ...(answers ? A_RECORD : [])]), port, address);
  });
  await once(server.bind(0, '127.0.0.1'), 'listening');
  const folder = await mkdtemp(join(tmpdir(), 'cofferdam-hosts-'));
  onTestFinished(async () => {
    server.close();
    await rm(folder, { recursive: true });
  });
  const hostsFile = join(folder, 'hosts');
  await writeFile(hostsFile, '# a comment\n127.0.0.5\tDB.test db # missing.test\n::1 db.test\n');
  const lookup = createLookup({ hostsFile, servers: [`127.0.0.1:${server.address().port}`] });
  return { asked, lookup: (name: string, signal = new AbortController().signal) => lookup(name, signal) };
}

test('the hosts file comes first', async () => {
  const { lookup, asked } = await setUp();
  expect(await lookup('db.test')).toEqual(['127.0.0.5', '::1']);
  expect(asked.size).toBe(0);
});

test.each([
  ['found.test', ['127.0.0.7']],
  ['half.test', ['127.0.0.7']],
  ['missing.test', []],
])('%s resolves to %j', async (name, addresses) => {
  expect(await (await setUp()).lookup(name)).toEqual(addresses);
});

test('a failing name server is an error, not a name with no address', async () => {
  await expect((await setUp()).lookup('broken.test')).rejects.toMatchObject({ code: 'ESERVFAIL' });
});

test('hung look-ups hold up no other, and end when cancelled', async () => {
  const { lookup, asked } = await setUp();
  const callers = Array.from({ length: 32 }, () => new AbortController());
  const hung = callers.map(({ signal }, n) => lookup(`silent${n}.test`, signal).catch(({ code }) => code));
  await expect.poll(() => asked.size).toBe(32);
  expect(await lookup('found.test')).toEqual(['127.0.0.7']);
  for (const caller of callers) caller.abort();
  expect(await Promise.all(hung)).toEqual(Array(32).fill('ECANCELLED'));
});
