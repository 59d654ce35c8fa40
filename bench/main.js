// npm run bench [-- NAME...]. Cofferdam runs as shipped, with full sync and audit on. docs/operations/performance.md has the figures.
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { backlogs } from './backlogs.js';
import { files } from './files.js';
import { floors } from './floors.js';
import { growth, growthOnPostgres, latency, replicas, throughput } from './jobs.js';
import { pods } from './pods.js';
import { cli, sandboxes } from './sandboxes.js';

const USUAL = { throughput, latency, backlogs, files, sandboxes, cli, floors, replicas };
const ALL = { ...USUAL, pods, growth, 'growth-postgres': growthOnPostgres };

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(USUAL);
if (!names.every((name) => Object.hasOwn(ALL, name)))
  throw new Error(`The benchmarks are ${Object.keys(ALL).join(', ')}.`);

// On a disk, where a sync costs what it does in production; /tmp is often in memory.
process.env.TMPDIR = mkdtempSync('/var/tmp/cofferdam-bench-');
chmodSync(process.env.TMPDIR, 0o711);
console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
console.log('Medians, with the 10th and 90th percentile.');
try {
  for (const name of names) await ALL[name]();
} finally {
  rmSync(process.env.TMPDIR, { recursive: true });
}
