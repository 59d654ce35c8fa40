import { chmodSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { locateCgroup } from '../../src/runtimes/shared/local/cgroup-parent.ts';
import { findOnPath } from '../../src/runtimes/shared/local/host.ts';
import { cliUser } from '../support/cli.ts';
import { scratchDir } from '../support/scratch.ts';

/** Checks that untrusted work is refused with the cause and the fix, runs nothing, and leaves an audit event. */
async function expectRefusal(options, explanation) {
  const { cli, cwd } = cliUser();
  const marker = join(cwd, 'ran');
  expect(await cli(['run', '--', '/bin/touch', marker], options)).toMatchObject({
    code: 125,
    stderr: expect.stringMatching(explanation),
  });
  expect(existsSync(marker)).toBe(false);
  expect(await cli(['doctor'], options)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(explanation),
  });
  expect((await cli(['audit', 'ls'])).stdout).toMatch(/submit\s+refused/);
  expect(await cli(['run', '--type', 'trusted', '--', '/bin/echo', 'hi'], options)).toMatchObject({
    code: 0,
    stdout: 'hi\n',
  });
}

test('untrusted work is refused without bubblewrap', async () => {
  await expectRefusal(
    { env: { PATH: scratchDir() } },
    /bubblewrap .* is not installed.*apt-get install bubblewrap/,
  );
});

test('untrusted work is refused on macOS', async () => {
  const asMac = `--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'darwin'})`;
  await expectRefusal({ env: { NODE_OPTIONS: asMac } }, /this is macOS.*COFFERDAM_URL/);
});

test('untrusted work is refused where user namespaces are blocked', async () => {
  const wrap = ['bwrap', '--dev-bind', '/', '/', '--unshare-user', '--uid', '1000', '--disable-userns'];
  await expectRefusal({ wrap, env: { COFFERDAM_CGROUPS: 'false' } }, /user namespaces.*Fix: /);
});

test('untrusted work is refused where AppArmor blocks user namespaces, as on Ubuntu 24.04', async () => {
  // This kernel may lack AppArmor, so the test fakes its setting, and a bubblewrap that fails in the same words.
  const fakeDir = scratchDir();
  chmodSync(fakeDir, 0o755);
  mkdirSync(join(fakeDir, 'kernel'));
  writeFileSync(join(fakeDir, 'kernel/apparmor_restrict_unprivileged_userns'), '1\n');
  const failing =
    '#!/bin/sh\n[ "$1" = --help ] || { echo "bwrap: setting up uid map: Permission denied" >&2; exit 1; }';
  writeFileSync(join(fakeDir, 'bwrap'), failing, { mode: 0o755 });
  const wrap = [
    findOnPath('bwrap'),
    '--dev-bind',
    '/',
    '/',
    '--ro-bind',
    join(fakeDir, 'kernel'),
    '/proc/sys/kernel',
  ];
  await expectRefusal(
    { wrap, env: { PATH: fakeDir } },
    /AppArmor blocks user namespaces.*apparmor_parser -r/,
  );
});

test("the server's cgroup is found on v2, also from inside a container", () => {
  const mount = (root) =>
    `35 24 0:30 ${root} /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate`;
  const found = (membership, root) => locateCgroup(`0::${membership}\n`, mount(root))?.directories.memory;
  expect(found('/system.slice/a.service', '/')).toBe('/sys/fs/cgroup/system.slice/a.service');
  expect(found('/a.service/cofferdam-supervisor', '/')).toBe('/sys/fs/cgroup/a.service');
  expect(found('/docker/abc', '/docker/abc')).toBe('/sys/fs/cgroup');
  expect(found('/elsewhere', '/docker/abc')).toBeUndefined();
  expect(found('/../outside', '/')).toBeUndefined();
});
