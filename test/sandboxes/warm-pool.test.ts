import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { boxProcesses } from '../support/processes.ts';
import { startSystem } from '../support/system.ts';

async function start(sandboxes = {}, settings = {}) {
  const started = await startSystem({ sandboxes: { warm: 1, ...sandboxes }, ...settings });
  const { system, run, trail } = started;
  const bubblewrap = system.machine.runtimes.find(({ name }) => name === 'bubblewrap');
  const warmBoxes = async () => (await bubblewrap.list()).filter(({ name }) => name.startsWith('warm-'));
  async function wasWarm({ id }) {
    await system.ledger.audit.seal();
    return (await trail(id)).find(({ action }) => action === 'provision').details.warm === true;
  }
  const untilOneIsWarm = () => expect.poll(warmBoxes).toHaveLength(1);
  const warmUp = () => run('true').then(() => run('true'));
  return { ...started, warmBoxes, wasWarm, untilOneIsWarm, warmUp };
}

test('a shape that is asked for twice gets warm boxes, each for one task with its own egress', async () => {
  const host = createServer((_, reply) => reply.end('reached')).listen(0, '127.0.0.1');
  await once(host, 'listening');
  onTestFinished(() => void host.close());
  const address = `127.0.0.1:${host.address().port}`;
  const { run, warmUp, untilOneIsWarm, wasWarm, warmBoxes, system } = await start(
    {},
    { egress: { internal: [address] } },
  );
  await warmUp();

  const script = `ls; echo $A; touch used; curl -sf --noproxy '' http://${address}`;
  await untilOneIsWarm();
  await system.tidy();
  const open = await run(script, { env: { A: 'a' }, egress: { allow: [address] } });
  await untilOneIsWarm();
  const shut = await run(script, { egress: 'none' });
  expect([open.stdout, shut.stdout]).toEqual(['a\nreached', '\n']);
  expect([await wasWarm(open), await wasWarm(shut)]).toEqual([true, true]);

  await untilOneIsWarm();
  const stricter = await run('x=x; while :; do x=$x$x; done', { resources: { memory: '32Mi' } });
  expect([stricter.error, await wasWarm(stricter)]).toEqual([expect.stringContaining('32Mi'), false]);
  expect(await warmBoxes()).toHaveLength(1);
  await system.close();
  expect(boxProcesses()).toEqual([]);
});

test('live sandboxes start warm too, and a warm box that has died is not handed out', async () => {
  const { api, untilOneIsWarm, warmBoxes, wasWarm } = await start();
  await Promise.all([api.sandboxes.create(), api.sandboxes.create()]);
  await untilOneIsWarm();
  const warm = await api.sandboxes.create();
  await untilOneIsWarm();
  (await warmBoxes())[0].init.close();
  await expect.poll(warmBoxes).toEqual([]);
  const cold = await api.sandboxes.create();
  for (const box of [warm, cold]) expect((await box.exec('ls -d /home/user')).exitCode).toBe(0);
  await Promise.all([warm.remove(), cold.remove()]);
  expect([await wasWarm(warm), await wasWarm(cold)]).toEqual([true, false]);
});

test('a shape that falls out of use is no longer kept warm', async () => {
  const { run, warmBoxes } = await start({ warmFor: '1s' });
  const twice = () => Promise.all([run('true'), run('true')]);
  await expect
    .poll(() =>
      twice()
        .then(() => run('sleep 0.1'))
        .then(warmBoxes),
    )
    .toHaveLength(1);
  await expect.poll(warmBoxes).toEqual([]);
});
