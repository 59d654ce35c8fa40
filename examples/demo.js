// What `npm start` shows: a script that runs, scripts that misbehave, and the record of it all.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { createControlPlane } from 'cofferdam';

const dataDir = mkdtempSync(join(tmpdir(), 'cofferdam-demo-'));
const plane = await createControlPlane({ dataDir });

async function show(title, spec) {
  const { id, state, result } = await plane.submit({ type: 'untrusted', ...spec }, { wait: '1m' });
  const output = (await text(plane.logs(id))) + (await text(plane.logs(id, { stream: 'stderr' })));
  console.log(`\n${title}`);
  for (const line of output.split('\n').filter(Boolean)) console.log(`  | ${line}`);
  console.log(`  ${state}: ${result.error ?? `exit ${result.exitCode}`} (${result.usage?.wallMs} ms)`);
}

try {
  await show('A Python script runs in a sandbox:', {
    id: 'primes',
    cmd: ['python3', 'primes.py'],
    files: { 'primes.py': 'print([n for n in range(2, 50) if all(n % d for d in range(2, n))])' },
  });

  const secret = join(dataDir, 'password.txt');
  writeFileSync(secret, 'swordfish');
  await show('One that goes for the host finds nothing:', {
    id: 'snoop',
    cmd: `cat ${secret}; touch /usr/bin/evil`,
  });
  await show('A memory hog is stopped:', {
    id: 'hog',
    cmd: ['python3', '-c', 'hoard = b"x" * 2**30'],
    resources: { memory: '64Mi' },
  });
  await show('So is an endless loop:', { id: 'loop', cmd: 'while :; do :; done', timeout: '500ms' });

  console.log('\nThe audit trail of the memory hog:');
  for (const { timestamp, action, status, error } of (await plane.audit({ task: 'hog' })).items) {
    console.log(`  ${timestamp}  ${action.padEnd(9)}  ${status}  ${error ?? ''}`.trimEnd());
  }
  console.log('\nNow try your own: npx cofferdam run --file script.py -- python3 script.py');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await plane.close();
  rmSync(dataDir, { recursive: true });
}
