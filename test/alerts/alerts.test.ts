import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { manualHandler, startPlane } from '../support/plane.ts';
import { startAlertmanager } from '../support/servers.js';
import { newCluster } from '../support/stores.ts';

/** Starts a server that answers its first call with 503, and records the later ones. */
async function startReceiver() {
  const calls = [];
  let isUp = false;
  const server = createServer(async (request, reply) => {
    const body = await json(request);
    if (isUp) calls.push({ path: request.url, authorization: request.headers.authorization, ...body });
    reply.writeHead(isUp ? 204 : 503).end();
    isUp = true;
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { calls, host: `127.0.0.1:${server.address().port}` };
}

test.each(['SQLite', 'Postgres'])(
  'on %s each rule fires once, at every destination, through a change of leader',
  async (ledger) => {
    const hook = await startReceiver();
    const slack = await startReceiver();
    const alertmanager = await startAlertmanager();
    onTestFinished(alertmanager.remove);
    const settings = {
      ...(ledger === 'Postgres' && newCluster().settings),
      alerts: {
        webhook: `http://user:p%40ss@${hook.host}/hook`,
        slack: `http://${slack.host}/`,
        alertmanager: alertmanager.url,
        slowAfter: 0,
        trustedImages: ['registry.test/ours/*'],
        cpuSeconds: 0.1,
        cpuPercent: 1,
        cpuFor: '100ms',
        denied: 3,
      },
    };
    const first = await startPlane(settings);
    const { plane, run } = first;
    await expect.poll(() => Date.now() % 3_600_000, { timeout: 50_000 }).toBeLessThan(3_560_000);
    const never = { type: 'untrusted', delay: '1h' };
    await plane.submitAll(
      ['ours/a', 'theirs/a', 'theirs/a'].map((name) => ({ ...never, image: `registry.test/${name}` })),
    );
    const busy = 'python3 -c "import time\nwhile time.process_time() < 0.2: pass"';
    await run('untrusted', { cmd: busy });
    await run('untrusted', {
      id: '<!channel>',
      egress: 'none',
      cmd: 'for i in 1 2 3 4 5; do curl -s http://denied.test; done; true',
    });

    const second = await startPlane({ ...settings, dataDir: first.config.dataDir, claimLease: '6s' });
    const stuck = manualHandler();
    second.plane.register('job', (isStuck, context) => isStuck && stuck.handler(isStuck, context));
    await second.submitMany(10, { type: 'job', payload: false }, { wait: '50s' });
    await second.plane.submit({ id: 'stuck', type: 'job', payload: true });

    const rules = ['denied_burst', 'high_cpu', 'slow_run', 'tenant_cpu', 'untrusted_image'];
    await expect.poll(() => [hook.calls.length, slack.calls.length]).toEqual([5, 5]);
    const alertmanagerAlerts = async () =>
      (await (await fetch(`${alertmanager.url}/api/v2/alerts`)).json()).map(({ labels }) => labels.alertname);
    await expect
      .poll(async () => (await alertmanagerAlerts()).sort())
      .toEqual(rules.map((rule) => `cofferdam_${rule}`));
    expect((await plane.get('stuck')).state).toBe('running');
    await expect
      .poll(() => first.system.ledger.audit.cursor('alerts:webhook'))
      .toMatchObject({ position: 5 });
    await plane.close();

    // A new incident shows that the next leader has gone over all the old ones.
    await second.plane.submit({ ...never, image: 'registry.test/last' });
    await expect.poll(() => hook.calls.at(-1).message).toContain('registry.test/last');
    expect(hook.calls.map(({ rule }) => rule).sort()).toEqual([...rules, 'untrusted_image']);
    expect(hook.calls).toContainEqual(
      expect.objectContaining({
        rule: 'slow_run',
        task: 'stuck',
        authorization: `Basic ${btoa('user:p@ss')}`,
      }),
    );
    expect(slack.calls).toContainEqual(
      expect.objectContaining({ text: expect.stringContaining('from "&lt;!channel&gt;"'), mrkdwn: false }),
    );
    expect((await second.plane.alerts()).items).toHaveLength(6);
  },
);
