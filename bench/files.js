// This benchmark measures how long a large output file holds up a server.
import assert from 'node:assert/strict';
import { Client } from '../dist/index.js';
import { interleave, mapValues, report } from './compare.js';
import { KEY, LEDGERS, pathOf, serve, withServers } from './programs.js';
import { until } from './queues.js';

const BYTES = 60_000_000;
const TASK = { type: 'trusted', cmd: `head -c ${BYTES} /dev/urandom > large`, outputs: ['large'] };

async function storeAndPrune(client) {
  const longestStall = async () => (await client.submit({ type: 'stall' }, { wait: '1m' })).result.value;
  await longestStall();
  const { id, result } = await client.submit(TASK, { wait: '1m' });
  assert.equal(result.files[0].size, BYTES);
  const store = await longestStall();
  await until(async () => (await client.list({ search: id })).items.length === 0, 100);
  // The files are deleted just after their task.
  await client.submit({ type: 'job', delay: '1s' }, { wait: '1m' });
  return { store, prune: await longestStall() };
}

export const files = () =>
  withServers(async (urls) => {
    const servers = {};
    for (const [name, settingsFor] of Object.entries(LEDGERS))
      servers[name] = await serve({ COFFERDAM_RETENTION: '2s', ...settingsFor(urls) }, [
        '--handlers',
        pathOf('handlers.js'),
      ]);
    const samples = await interleave(
      5,
      mapValues(
        servers,
        ({ url }) =>
          () =>
            storeAndPrune(new Client({ url, apiKey: KEY })),
      ),
    );
    for (const step of ['store', 'prune']) {
      const stalls = mapValues(samples, (rounds) => rounds.map((round) => round[step]));
      report(`The longest stall of the event loop, to ${step} a file of 60 MB`, 'ms', stalls);
    }
    await Promise.all(Object.values(servers).map((server) => server.stop()));
  });
