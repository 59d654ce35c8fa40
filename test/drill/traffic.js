// What goes on while the faults strike: clients that submit, and a watch on who thinks that it leads.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from './stage.js';

const EVERY = 100;

export function startTraffic({ replicas }, { handlerTasks, sandboxedTasks, rate }, random) {
  const acknowledged = new Map();
  const claims = [];
  const underWay = new Set();
  const counts = { work: 0, untrusted: 0 };
  let phase = 'steady';

  /** As a client should: the same ids again, at the next replica, until one says yes. */
  async function submit(specs, first = 0) {
    let tries = first;
    await until(
      'a submit to be accepted',
      () => phase === 'over' || replicas[tries++ % replicas.length].request('/api/v1/tasks', specs),
    );
    if (phase !== 'over') for (const spec of specs) acknowledged.set(spec.id, spec);
  }

  function nextSpec() {
    const type = counts.untrusted / sandboxedTasks <= counts.work / handlerTasks ? 'untrusted' : 'work';
    const id = `${type}-${counts[type]++}`;
    const work =
      type === 'work' ? { payload: { ms: Math.floor(random() * 300) } } : { cmd: `sleep 0.2; printf ${id}` };
    return { id, type, ...work, maxRetries: random() < 0.3 ? 0 : 50, priority: Math.floor(random() * 3) };
  }

  async function keepSubmitting() {
    const isShort = () => counts.work < handlerTasks || counts.untrusted < sandboxedTasks;
    for (let turn = 0; phase === 'steady' || (phase === 'last' && isShort()); turn++) {
      const specs = Array.from({ length: phase === 'steady' ? (rate * EVERY) / 1000 : 100 }, nextSpec);
      const submitted = submit(specs, turn).then(() => underWay.delete(submitted));
      submitted.catch(() => {});
      underWay.add(submitted);
      await sleep(EVERY);
    }
    await Promise.all(underWay);
  }

  async function keepAsking(replica) {
    for (; phase !== 'over'; await sleep(EVERY)) {
      const [askedAt, { pid }] = [performance.now(), replica];
      const metrics = await replica.request('/metrics').catch(() => '');
      const epoch = Number(/^control_plane_leader_epoch (\d+)/m.exec(metrics)?.[1]);
      if (epoch > 0) claims.push({ replica, pid, epoch, askedAt, answeredAt: performance.now() });
    }
  }

  const submitting = keepSubmitting();
  const asking = Promise.all(replicas.map(keepAsking));
  return {
    acknowledged,
    /** Each time that a replica said it was the leader. */
    claims,
    submit,
    /** The next to say so, in a later epoch than `after`. */
    leader(after = 0) {
      const since = performance.now();
      return until('a leader', () =>
        claims.findLast(({ askedAt, epoch }) => askedAt > since && epoch > after),
      );
    },
    async finish() {
      phase = 'last';
      await submitting;
    },
    async stop() {
      phase = 'over';
      await Promise.allSettled([submitting, asking]);
    },
  };
}
