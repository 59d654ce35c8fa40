// What goes on while the faults strike: clients that submit, and a watch on who thinks that it leads.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from './stage.js';
import { query } from './verdicts.js';

const EVERY = 100;
/** The clients pause while this many tasks wait, so that on a slow machine new tasks still start soon. */
const MAX_BACKLOG = 150;
const COUNT_QUEUED = `SELECT count(*)::int AS queued FROM cofferdam.tasks WHERE state = 'queued'`;

export function startTraffic(stage, { handlerTasks, sandboxedTasks, rate }, random) {
  const { replicas } = stage;
  const acknowledged = new Map();
  const claims = [];
  /** This maps each submit that has no answer yet to its number of tasks. */
  const underWay = new Map();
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

  /** While Postgres is down there is no count, and the clients send on until their own submits pile up. */
  async function countBacklog() {
    const unanswered = [...underWay.values()].reduce((sum, tasks) => sum + tasks, 0);
    const [{ queued }] = await query(stage, COUNT_QUEUED).catch(() => [{ queued: 0 }]);
    return unanswered + queued;
  }

  async function keepSubmitting() {
    // This is an upper bound, so the ledger is asked only when it reaches the limit.
    let backlog = 0;
    const isShort = () => counts.work < handlerTasks || counts.untrusted < sandboxedTasks;
    for (let turn = 0; phase === 'steady' || (phase === 'last' && isShort()); turn++) {
      if (backlog >= MAX_BACKLOG) backlog = await countBacklog();
      if (backlog >= MAX_BACKLOG) {
        await sleep(5 * EVERY);
        continue;
      }
      const specs = Array.from({ length: phase === 'steady' ? (rate * EVERY) / 1000 : 100 }, nextSpec);
      const submitted = submit(specs, turn).then(() => underWay.delete(submitted));
      submitted.catch(() => {});
      underWay.set(submitted, specs.length);
      backlog += specs.length;
      await sleep(EVERY);
    }
    await Promise.all(underWay.keys());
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
