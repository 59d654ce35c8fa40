// These benchmarks compare sandboxes with bare bubblewrap and @anthropic-ai/sandbox-runtime.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SandboxManager } from '@anthropic-ai/sandbox-runtime';
import { Client } from '../dist/index.js';
import { compare, interleave, mapValues, report, timed } from './compare.js';
import { BIN, execute, KEY, newFolder, pathOf, serve } from './programs.js';

const BWRAP = '--unshare-all --die-with-parent --ro-bind / / --proc /proc --dev /dev --tmpfs /tmp true'.split(
  ' ',
);
const TRUE = { type: 'untrusted', cmd: ['true'] };
const SRT = {
  network: { allowedDomains: [], deniedDomains: [] },
  filesystem: { denyRead: [], allowWrite: [], denyWrite: [] },
};

const bwrap = () => execute('bwrap', BWRAP);

/** Runs the job 100 times, 5 at once, and gives the rate. */
async function perSecond(job) {
  const client = async () => {
    for (let i = 0; i < 20; i++) await job();
  };
  return 100_000 / (await timed(() => Promise.all(Array.from({ length: 5 }, client))));
}

export async function sandboxes() {
  const cold = await serve({ COFFERDAM_SANDBOXES_WARM: '0' });
  const warm = await serve();
  const cwd = newFolder();
  await SandboxManager.initialize(SRT);
  const jobs = {
    'Cofferdam, cold': () => cold.run(TRUE),
    'Cofferdam, warm': () => warm.run(TRUE),
    'sandbox-runtime': async () =>
      execute(await SandboxManager.wrapWithSandbox('true'), [], { shell: true, cwd }),
    bwrap,
  };
  // The pause lets a warm pool refill. Otherwise the refill would be counted in the time of the next job.
  const rested = mapValues(jobs, (job) => () => sleep(60).then(() => timed(job)));
  report(
    'A sandboxed `true`; for Cofferdam over HTTP, submit to result',
    'ms',
    await interleave(100, rested, 10),
    'bwrap',
  );
  const sustained = {
    'Cofferdam, cold': () => perSecond(jobs['Cofferdam, cold']),
    'Cofferdam, warm': () => perSecond(jobs['Cofferdam, warm']),
    bwrap: () => perSecond(bwrap),
  };
  report('Sandboxes a second, 5 at once', '/s', await interleave(5, sustained, 1), 'bwrap');

  const live = await new Client({ url: warm.url, apiKey: KEY }).sandboxes.create();
  const command = async () => assert.equal((await live.exec(['true'])).exitCode, 0);
  await compare('A command in a live sandbox, over HTTP', 300, { Cofferdam: command, bwrap }, 'bwrap');
  await live.remove();
  await Promise.all([SandboxManager.reset(), cold.stop(), warm.stop()]);
}

export async function cli() {
  const cwd = newFolder();
  writeFileSync(join(cwd, 'srt.json'), JSON.stringify(SRT));
  const node = (args) => () =>
    execute(process.execPath, args, {
      cwd,
      env: { PATH: process.env.PATH, HOME: cwd, COFFERDAM_DATA_DIR: join(cwd, 'data') },
    });
  const jobs = {
    'cofferdam run -- true': node([BIN, 'run', '--', 'true']),
    'srt true': node([pathOf('node_modules/.bin/srt'), '--settings', 'srt.json', 'true']),
    'bare Node': node(['-e', '']),
  };
  await compare('The whole process', 20, jobs, 'srt true');
}
