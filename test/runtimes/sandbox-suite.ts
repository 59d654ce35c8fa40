import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MiB } from '../../src/primitives/units.ts';
import { numberAfter, readText } from '../../src/runtimes/shared/local/procfs.ts';
import { boxProcesses } from '../support/processes.ts';
import { scratchDir } from '../support/scratch.ts';
import { startSystem } from '../support/system.ts';

/** Tests what a runtime for untrusted work must do in addition to `runtimeSuite`. */
export function sandboxSuite({ setUp }) {
  const startRuntime = () => startSystem(setUp().settings, setUp().spec);
  const run = async (cmd, spec = {}) => (await startRuntime()).run(cmd, spec);

  describe('is contained while a neighbour completes', () => {
    async function runBesideNeighbour(hostile, spec) {
      const { api, start, run, ended } = await startRuntime();
      const id = await start(`echo up; ${hostile}`, spec);
      expect(await run('echo fine')).toMatchObject({ state: 'completed', stdout: 'fine\n' });
      return { api, id, ended };
    }

    test('a fork bomb', async () => {
      const bomb = 'bomb() { bomb | bomb & }; bomb; exec sleep 50';
      const { api, id } = await runBesideNeighbour(bomb, { resources: { pids: 32 } });
      // A runtime may keep some helpers of its own on the host for each process.
      expect(boxProcesses().length).toBeLessThan(200);
      expect((await api.cancel(id)).state).toMatch(/cancelled|failed/);
    });

    test('a memory hog', async () => {
      const { ended, id } = await runBesideNeighbour('x=x; while :; do x=$x$x; done', {
        resources: { memory: '96Mi' },
      });
      expect(await ended(id)).toMatchObject({ reason: 'oom' });
    });

    test('a disk filler, in the workspace and /tmp together', async () => {
      const filler = 'head -c 12000000 /dev/zero >/tmp/a && head -c 12000000 /dev/zero >b && sleep 50';
      const { ended, id } = await runBesideNeighbour(filler, { resources: { disk: '16Mi' } });
      const task = await ended(id);
      expect(task.state).toBe('failed');
      expect(task.stderr + task.error).toMatch(/No space left|I\/O error|disk limit of 16Mi/);
    });

    test('a busy loop', async () => {
      const { api, id } = await runBesideNeighbour(
        'for i in 1 2 3 4; do while :; do :; done & done; wait',
        {},
      );
      expect(await api.cancel(id)).toMatchObject({ state: 'cancelled' });
    });
  });

  test('a task cannot start more processes than its limit', async () => {
    const task = await run('i=0; while [ $i -lt 300 ]; do sleep 50 & i=$((i+1)); echo $i; done', {
      resources: { pids: 16 },
    });
    expect(task.state).toBe('failed');
    expect(Number(task.stdout.trim().split('\n').at(-1))).toBeLessThan(100);
  });

  test('a disk limit that the task sets is added to the memory limit, which still holds', async () => {
    const { run } = await startRuntime();
    const resources = { memory: '64Mi', disk: '256Mi' };
    const filled = await run('head -c 150000000 /dev/zero >big', { resources });
    expect(filled.state).toBe('completed');
    expect(filled.usage.diskUsedBytes).toBeGreaterThan(140 * MiB);
    expect(await run('dd if=/dev/zero of=/dev/null bs=200M count=50', { resources })).toMatchObject({
      reason: 'oom',
    });
  });

  test('sees no planted file, home, data directory or other task', async () => {
    const { run, start, config } = await startRuntime();
    const planted = join(scratchDir(), 'planted');
    writeFileSync(planted, 'planted-secret', { mode: 0o644 });
    await start('echo theirs >/tmp/theirs; echo theirs >theirs; echo up; exec sleep 54321');

    const paths = [
      planted,
      homedir(),
      config.dataDir,
      '/etc/shadow',
      '/tmp/theirs',
      '/workspace/theirs',
      '/workspace',
    ];
    const task = await run([
      'sh',
      '-c',
      'for p; do test -e "$p" && echo "$p"; done; cat /proc/*/cmdline >&2',
      '-',
      ...paths,
    ]);
    expect(task.stdout).toBe('/workspace\n');
    expect(task.stderr).not.toContain('54321');
  });

  test('writes only to its workspace and /tmp', async () => {
    const places = '/usr /usr/bin /bin /etc /workspace /tmp';
    const task = await run(`pwd; for d in ${places}; do touch $d/new 2>/dev/null && echo $d; done`);
    expect(task.stdout).toBe('/workspace\n/workspace\n/tmp\n');
  });

  test("has no capabilities, and is not the host's root", async () => {
    const { start, api, ended } = await startRuntime();
    const id = await start('grep -E "^Cap(Prm|Eff)" /proc/self/status; sleep 50');
    const users = boxProcesses().map((pid) => numberAfter(readText(`/proc/${pid}/status`), 'Uid'));
    expect(users.length).toBeGreaterThan(1);
    expect(users).not.toContain(0);
    await api.cancel(id);
    expect((await ended(id)).stdout).toMatch(/^CapPrm:\s0{16}\nCapEff:\s0{16}\n$/);
  });

  test('can make no namespace and no mount', async () => {
    const task = await run(
      'unshare -U true && echo user; unshare -m true && echo mount; mount -t tmpfs x /tmp && echo tmpfs',
    );
    expect(task.stdout).toBe('');
    expect(task.stderr).toMatch(/not permitted/);
  });

  test('can neither kill nor inspect the init', async () => {
    const attacks =
      'for s in 9 19 15 11 2; do kill -$s 1; done; kill -9 -1; head -c1 /proc/1/mem; echo x >/proc/1/fd/1 && echo wrote';
    expect(await run(`${attacks}; sleep 0.1; echo alive; exit 7`)).toMatchObject({
      reason: 'exited',
      exitCode: 7,
      stdout: 'alive\n',
    });
  });

  test("cannot reach the host's loopback", async () => {
    let connections = 0;
    const server = createServer((socket) => socket.end(String(++connections)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const task = await run(`busybox nc 127.0.0.1 ${server.address().port}`);
    expect(task.stderr).toMatch(/refused/);
    expect(connections).toBe(0);
  });
}
