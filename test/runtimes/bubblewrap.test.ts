import { chmodSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { findCgroups } from '../../src/runtimes/shared/local/cgroup-parent.ts';
import { findOnPath } from '../../src/runtimes/shared/local/host.ts';
import { DENIED_SYSCALLS } from '../../src/runtimes/shared/seccomp/syscalls.ts';
import { scratchDir } from '../support/scratch.ts';
import { startSystem } from '../support/system.ts';
import { sandboxSuite } from './sandbox-suite.ts';
import { runtimeSuite } from './suite.ts';

const run = async (cmd, spec = {}, settings = {}) => (await startSystem(settings)).run(cmd, spec);
const python = (code, settings = {}) => run(['python3', '-c', code], {}, settings);

describe.each([true, false])('bubblewrap, cgroups %s', (cgroups) => {
  const setUp = () => ({ settings: { cgroups }, spec: {} });
  runtimeSuite({ runtime: 'bubblewrap', isolation: 'container', setUp });
  sandboxSuite({ setUp });

  test('says what enforces each limit', async () => {
    // Root can always have a cgroup, so there the suite above cannot pass on the watchdog by mistake.
    const hasCgroup = cgroups && (process.getuid() === 0 || findCgroups().version);
    expect((await run('true', {}, { cgroups })).enforcement).toMatchObject(
      hasCgroup
        ? { memory: 'cgroup', cpus: 'cgroup', pids: 'cgroup' }
        : { memory: 'watchdog', cpus: 'watchdog', pids: 'rlimit' },
    );
  });

  test('runs Python, with its process pools, and Node', async () => {
    const pool = 'import multiprocessing as m, getpass; print(m.Pool(2).map(abs, [-1]), getpass.getuser())';
    expect((await python(pool, { cgroups })).stdout).toBe('[1] sandbox\n');
    expect((await run(['node', '-p', 'os.hostname()'], {}, { cgroups })).stdout).toBe('sandbox\n');
  });

  test('counts memory that is resident in no process', async () => {
    const hide = 'import os\nwhile True: os.write(os.memfd_create("x"), bytes(2**25))';
    const task = await run(['python3', '-c', hide], { resources: { memory: '128Mi' } }, { cgroups });
    expect(task.reason + task.stderr).toMatch(/^oom|not implemented/);
  });
});

test('has namespaces of its own, a filter, and no way to new privileges', async () => {
  const kinds = ['user', 'pid', 'mnt', 'net', 'ipc', 'uts'].map((kind) => `/proc/self/ns/${kind}`);
  const inside = (await run(['readlink', ...kinds])).stdout.trim().split('\n');
  expect(inside).toHaveLength(kinds.length);
  for (const kind of kinds) expect(inside).not.toContain(readlinkSync(kind));
  const { stdout } = await run(
    'grep -E "^(CapBnd|NoNewPrivs|Seccomp):" /proc/self/status; ls /proc/self/fd | xargs',
  );
  expect(stdout).toBe('CapBnd:\t0000000000000000\nNoNewPrivs:\t1\nSeccomp:\t2\n0 1 2 3\n');
});

test('the kernel refuses each denied system call', async () => {
  const numbers = Object.values(DENIED_SYSCALLS).flatMap(
    (pair) => pair[process.arch === 'x64' ? 0 : 1] ?? [],
  );
  const { stdout } = await python(`
import ctypes
libc = ctypes.CDLL(None, use_errno=True)
print({(libc.syscall(n, 0, 0, 0, 0, 0), ctypes.get_errno()) for n in ${JSON.stringify(numbers)}})`);
  expect(stdout).toBe('{(-1, 1)}\n');
});

test('odd sockets, and limits on the init, are refused', async () => {
  const { stdout } = await python(`
import resource, socket
for attempt in (lambda: socket.socket(socket.AF_ALG, socket.SOCK_SEQPACKET),
                lambda: socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 12),
                lambda: resource.prlimit(1, resource.RLIMIT_CPU, (0, 0))):
    try: attempt()
    except OSError as error: print(error.errno)`);
  expect(stdout).toBe('97\n97\n1\n');
});

test('with a bubblewrap too old to size a tmpfs, the watchdog enforces the disk limit', async ({
  onTestFinished,
}) => {
  const directory = scratchDir();
  const old = `#!/bin/sh
[ "$1" != --help ] || exit 0
for word; do case $word in --size|--disable-userns) exit 1; esac; done
exec ${findOnPath('bwrap')} "$@"`;
  writeFileSync(join(directory, 'bwrap'), old, { mode: 0o755 });
  chmodSync(directory, 0o755);
  vi.stubEnv('PATH', `${directory}:${process.env.PATH}`);
  onTestFinished(() => void vi.unstubAllEnvs());

  const task = await run('unshare -U true || head -c 30000000 /dev/zero >/dev/shm/a; sleep 50', {
    resources: { disk: '8Mi' },
  });
  expect(task).toMatchObject({ reason: 'limit', enforcement: { disk: 'watchdog' } });
});
