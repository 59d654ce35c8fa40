import { chmodSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findOnPath } from '../../src/runtimes/shared/local/host.ts';
import { cliUser } from '../support/cli.ts';
import { scratchDir } from '../support/scratch.ts';

/** Starts a server whose PATH has only these programs. */
async function serveWith(programs, env = {}) {
  const PATH = scratchDir();
  // A root server starts bubblewrap as another user.
  chmodSync(PATH, 0o755);
  const install = (program) => symlinkSync(findOnPath(program), join(PATH, program));
  programs.forEach(install);
  const server = await cliUser().serve({ PATH, COFFERDAM_HEALTH_INTERVAL: '50ms', ...env });
  return { ...server, install, health: async () => (await fetch(`${server.url}/health`)).json() };
}

const healthMatching = (status, words) => ({ status, message: expect.stringMatching(words) });

test('health says that gVisor is not installed, stays healthy, and notices when it is', async () => {
  const { client, health, install, text } = await serveWith(['bwrap']);
  await expect.poll(health).toMatchObject({
    status: 'healthy',
    dependencies: {
      'runtime:bubblewrap': healthMatching('healthy', /^ok$/),
      'runtime:gvisor': healthMatching('degraded', /^gVisor is not installed/),
    },
  });
  install('runsc');
  await expect
    .poll(health)
    .toMatchObject({ dependencies: { 'runtime:gvisor': healthMatching('healthy', /not used yet/) } });
  await client.submit({ type: 'untrusted', cmd: 'true', isolation: 'gvisor' }, { wait: '50s' });
  await expect
    .poll(health)
    .toMatchObject({ dependencies: { 'runtime:gvisor': healthMatching('healthy', /^ok$/) } });
  expect(text('stdout')).not.toContain('a dependency is');
});

test('health is critical without gVisor where untrusted work needs it', async () => {
  const { health } = await serveWith(['bwrap'], { COFFERDAM_MIN_ISOLATION: 'gvisor' });
  await expect.poll(health).toMatchObject({
    status: 'critical',
    dependencies: { 'runtime:gvisor': healthMatching('critical', /gVisor.* is not installed/) },
  });
});

test('health says that bubblewrap is not installed on a worker that runs no untrusted work', async () => {
  const { health } = await serveWith(['runsc'], { WORKER_POOL_UNTRUSTED_SIZE: '0' });
  const missing = healthMatching('degraded', /^bubblewrap is not installed/);
  await expect.poll(health).toMatchObject({
    status: 'healthy',
    dependencies: { 'runtime:bubblewrap': missing, 'runtime:gvisor': missing },
  });
});
