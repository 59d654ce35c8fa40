// Cofferdam as shipped, with full sync and audit on, beside the bare tools. docs/performance.md has the figures.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { compare } from './compare.js';

const BIN = fileURLToPath(new URL('../dist/cofferdam.js', import.meta.url));
const KEY = 'the-key-of-the-benchmark';
const BWRAP = '--unshare-all --die-with-parent --ro-bind / / --proc /proc --dev /dev --tmpfs /tmp true'.split(
  ' ',
);

// On a disk, where a sync costs what it does in production; /tmp is often in memory.
const dataDir = mkdtempSync(join(process.platform === 'linux' ? '/var/tmp' : tmpdir(), 'cofferdam-bench-'));
const env = { PATH: process.env.PATH, COFFERDAM_DATA_DIR: dataDir, COFFERDAM_API_KEY: KEY };

async function execute(program, args) {
  const child = spawn(program, args, { env });
  child.stderr.pipe(process.stderr, { end: false });
  assert.equal((await once(child, 'close'))[0], 0);
}

async function sandboxedTrue(url) {
  const post = request(`${url}/api/v1/tasks?wait=60s`, {
    method: 'POST',
    headers: { authorization: `Bearer ${KEY}` },
  });
  const [reply] = await once(post.end('{"type": "untrusted", "cmd": ["true"]}'), 'response');
  assert.equal((await json(reply)).state, 'completed');
}

function startServer() {
  const server = spawn(process.execPath, [BIN, 'serve', '--port', '0'], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  return new Promise((resolve, reject) => {
    server.on('exit', () => reject(new Error('The server did not start.')));
    createInterface(server.stdout).on('line', (line) => {
      if (line.includes('"msg":"ready"')) resolve({ server, url: JSON.parse(line).url });
    });
  });
}

const fiveAtOnce = (job) => () =>
  Promise.all(
    Array.from({ length: 5 }, async () => {
      for (let i = 0; i < 10; i++) await job();
    }),
  );

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
process.stderr.setMaxListeners(0);
const { server, url } = await startServer();
try {
  const [cofferdam, bwrap] = [() => sandboxedTrue(url), () => execute('bwrap', BWRAP)];
  await compare('A sandboxed `true` over HTTP, submit to result', 200, { cofferdam, bwrap });
  await compare('50 of those, 5 at once', 10, { cofferdam: fiveAtOnce(cofferdam), bwrap: fiveAtOnce(bwrap) });
  await compare('`cofferdam run -- true`, whole process', 20, {
    cofferdam: () => execute(process.execPath, [BIN, 'run', '--', 'true']),
    node: () => execute(process.execPath, ['-e', '']),
  });
} finally {
  server.kill();
  await once(server, 'exit');
  rmSync(dataDir, { recursive: true });
}
