import { describe, expect, test } from 'vitest';
import { cliUser } from '../support/cli.ts';
import { startSystem } from '../support/system.ts';
import { sandboxSuite } from './sandbox-suite.ts';
import { runtimeSuite } from './suite.ts';

const setUpWith = (cgroups) => () => ({ settings: { cgroups }, spec: { isolation: 'gvisor' } });

runtimeSuite({ runtime: 'gvisor', isolation: 'gvisor', setUp: setUpWith(true) });
describe.each([true, false])('cgroups %s', (cgroups) => sandboxSuite({ setUp: setUpWith(cgroups) }));

test("as the operator's minimum, it runs untrusted work on its own kernel, with the usual tools", async () => {
  const { run } = await startSystem({ minIsolation: 'gvisor' });
  const script = `
    cat /proc/version; id -un; echo x >a; tar cf t a; rm a; tar xf t; stat -c %u a; ls -d /usr
    python3 -c 'import multiprocessing as m; print(m.Pool(2).map(abs, [-1]))'; node -p 1+1`;
  expect(await run(script, { isolation: 'container' })).toMatchObject({
    isolation: 'gvisor',
    stdout: expect.stringMatching(/^Linux version 4.*\nsandbox\n1000\n\/usr\n\[1\]\n2\n$/),
    stderr: '',
  });
  expect(await run('true', { type: 'trusted' })).toMatchObject({ isolation: 'process' });
});

test('without runsc, work that needs it is refused and never falls back', async () => {
  const wrap = ['bwrap', '--dev-bind', '/', '/', '--ro-bind', '/dev/null', '/usr/bin/runsc'];
  const { code, stdout, stderr } = await cliUser().cli(['run', '--isolation', 'gvisor', 'echo', 'ran'], {
    wrap,
  });
  expect([code, stdout, stderr]).toEqual([125, '', expect.stringContaining('apt-get install runsc')]);
});
