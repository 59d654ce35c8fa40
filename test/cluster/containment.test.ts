import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { install, NO_SANDBOXES, TRUSTED } from './installation.ts';

describe.each(['gvisor', 'container'])('an untrusted pod at %s isolation', (minIsolation) => {
  test('has no token, no rights, and nowhere to write but its own folders', async () => {
    const { start, api, ended, podOf } = await install({ minIsolation });
    const script = `
      for d in / /bin /.cofferdam-* /workspace /tmp; do touch $d/new 2>/dev/null && echo $d; done
      ls /var/run/secrets; unshare -U true && echo namespace; grep CapEff /proc/self/status
      echo done; sleep 300`;
    const id = await start(`(${script}) 2>/dev/null`, { id: 'plain' });
    expect(await podOf('plain')).toMatchObject({
      metadata: { name: expect.stringMatching(/^secure-job-plain-/), labels: { security: 'high' } },
      spec: { automountServiceAccountToken: false, enableServiceLinks: false },
    });
    expect((await podOf('plain')).spec.runtimeClassName).toBe({ gvisor: 'gvisor' }[minIsolation]);
    const printed = () => text(api.logs(id));
    await expect.poll(printed).toMatch(/done/);
    await api.cancel(id);
    expect((await ended(id)).stdout).toMatch(/^\/workspace\n\/tmp\nCapEff:\s0{16}\ndone\n$/);
  });

  test('is held to its limits, and keeps its exit even if it kills all that it can', async () => {
    const { run, start, api } = await install({ minIsolation }, { egress: 'none' });
    const [processes, disk, killer] = await Promise.all([
      run('i=0; while [ $i -lt 300 ]; do sleep 50 & i=$((i+1)); echo $i; done', { resources: { pids: 16 } }),
      run('head -c 12000000 /dev/zero >/tmp/a && head -c 12000000 /dev/zero >b', {
        resources: { disk: '16Mi' },
      }),
      run('echo before; for s in 9 19 15 14; do kill -$s 1; done; kill -9 -1; echo after; exit 7'),
    ]);
    expect(processes).toMatchObject({ state: 'failed', stdout: expect.stringMatching(/\n1\d\n$/) });
    expect(disk).toMatchObject({
      state: 'failed',
      stderr: expect.stringMatching(/No space left|I\/O error/),
    });
    expect(killer).toMatchObject({ reason: 'exited', exitCode: 7, stdout: 'before\nafter\n' });

    const bomb = await start('echo up; bomb() { bomb | bomb & }; bomb; exec sleep 300', {
      resources: { pids: 32 },
    });
    expect((await api.cancel(bomb)).state).toMatch(/cancelled|failed/);
  });
});

test('a command that keeps cutting its connection does not outlast its timeout by that', async () => {
  const { submit, api } = await install(NO_SANDBOXES, TRUSTED);
  const { id } = await submit('while :; do kill -9 -1; done 2>/dev/null', {
    timeout: '2s',
    resources: { cpus: 0.2 },
  });
  await expect.poll(async () => (await api.get(id)).result?.reason).toMatch(/timeout|lost/);
});
