// This compares a pod task with the same pod made directly through the Kubernetes API. Run it inside the test bed.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { shippedPath } from '../dist/native.js';
import { interleave, mapValues, report, timed } from './compare.js';
import { execute, newFolder, serve } from './programs.js';
import { until } from './queues.js';

const { env } = process;

async function startServer() {
  const root = newFolder();
  cpSync(shippedPath('init'), join(root, 'usr/local/bin/cofferdam-init'));
  await execute(env.TESTBED, ['push-image', 'bench-init', root], { env });
  return serve({
    KUBECONFIG: env.KUBECONFIG,
    COFFERDAM_RUNTIME: 'kubernetes',
    COFFERDAM_DEFAULT_IMAGE: env.TESTBED_IMAGE,
    COFFERDAM_KUBERNETES_INIT_IMAGE: `${env.TESTBED_REGISTRY}/bench-init`,
    COFFERDAM_MIN_ISOLATION: 'container',
  });
}

export async function pods() {
  assert(env.TESTBED, 'Run this as "tools/testbed/testbed run npm run bench -- pods".');
  const server = await startServer();
  const proxy = spawn('kubectl', ['proxy', '--port=0']);
  const [address] = /127.0.0.1:\d+/.exec((await once(proxy.stdout, 'data'))[0]);
  const api = `http://${address}/api/v1/namespaces/default/pods`;

  await server.call('/api/v1/tasks', { id: 'model', type: 'trusted', cmd: 'sleep 3' });
  let model;
  await until(async () => {
    model = (await (await fetch(api)).json()).items.find(({ metadata }) =>
      metadata.name.startsWith('job-model'),
    );
    return model;
  });

  async function straight(changes) {
    const containers = [{ ...model.spec.containers[0], command: ['true'] }];
    const pod = {
      metadata: { generateName: 'bench-' },
      spec: { ...model.spec, nodeName: undefined, containers, ...changes },
    };
    const headers = { 'content-type': 'application/json' };
    const { name } = (await (await fetch(api, { method: 'POST', headers, body: JSON.stringify(pod) })).json())
      .metadata;
    const input = Readable.fromWeb(
      (await fetch(`${api}?watch=true&fieldSelector=metadata.name=${name}`)).body,
    );
    for await (const line of createInterface({ input }))
      if (JSON.parse(line).object.status.containerStatuses?.[0].state.terminated) break;
    input.destroy();
    await (await fetch(`${api}/${name}`, { method: 'DELETE' })).text();
  }

  const jobs = {
    'Cofferdam, trusted': () => server.run({ type: 'trusted', cmd: ['true'] }),
    'Cofferdam, with a policy': () => server.run({ type: 'untrusted', cmd: ['true'] }),
    'the same pod': () => straight({}),
    'the same, with no init container': () => straight({ initContainers: [] }),
  };
  // The kubelet looks at its pods once a second, so each starts at a random point of that.
  const rested = mapValues(jobs, (job) => () => sleep(1000 + 1000 * Math.random()).then(() => timed(job)));
  report('A pod that runs `true`, submit to result', 'ms', await interleave(7, rested, 1), 'the same pod');
  proxy.kill();
  await server.stop();
}
