// The load during the faults: clients submit tasks, and every replica is asked whether it is the leader.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from './cluster.js';
import { query } from './verdicts.js';

const TICK_MS = 100;
/** The clients pause while this many tasks wait, so that on a slow machine new tasks still start soon. */
const MAX_BACKLOG = 150;
const COUNT_QUEUED = `SELECT count(*)::int AS queued FROM cofferdam.tasks WHERE state = 'queued'`;

export function startTraffic(cluster, size, random) {
  const { handlerTasks, sandboxedTasks, rate, maxBacklog = MAX_BACKLOG, maxTaskMs = 300 } = size;
  const { replicas } = cluster;
  const acknowledged = new Map();
  const leaderReports = [];
  /** This maps each submit that has no answer yet to its number of tasks. */
  const pendingSubmits = new Map();
  const counts = { work: 0, untrusted: 0 };
  let phase = 'steady';

  /** Submits as a client should: it sends the same ids to one replica after another, until a replica accepts them. */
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
      type === 'work'
        ? { payload: { ms: Math.floor(random() * maxTaskMs) } }
        : { cmd: `sleep 0.2; printf ${id}` };
    return { id, type, ...work, maxRetries: random() < 0.3 ? 0 : 50, priority: Math.floor(random() * 3) };
  }

  /** While Postgres is down there is no count, and the clients send on until their own submits pile up. */
  async function countBacklog() {
    const unanswered = [...pendingSubmits.values()].reduce((sum, tasks) => sum + tasks, 0);
    const [{ queued }] = await query(cluster, COUNT_QUEUED).catch(() => [{ queued: 0 }]);
    return unanswered + queued;
  }

  async function keepSubmitting() {
    // This is an upper bound, so the ledger is asked only when it reaches the limit.
    let backlog = 0;
    const needsMoreTasks = () => counts.work < handlerTasks || counts.untrusted < sandboxedTasks;
    for (let turn = 0; phase === 'steady' || (phase === 'last' && needsMoreTasks()); turn++) {
      if (backlog >= maxBacklog) backlog = await countBacklog();
      if (backlog >= maxBacklog) {
        await sleep(5 * TICK_MS);
        continue;
      }
      const specs = Array.from(
        { length: Math.max((rate * TICK_MS) / 1000, phase === 'steady' ? 0 : 100) },
        nextSpec,
      );
      const submitted = submit(specs, turn).then(() => pendingSubmits.delete(submitted));
      submitted.catch(() => {});
      pendingSubmits.set(submitted, specs.length);
      backlog += specs.length;
      await sleep(TICK_MS);
    }
    await Promise.all(pendingSubmits.keys());
  }

  async function pollLeaderEpoch(replica) {
    for (; phase !== 'over'; await sleep(TICK_MS)) {
      const askedAt = performance.now();
      const { pid } = replica;
      const metrics = await replica.request('/metrics').catch(() => '');
      const epoch = Number(/^control_plane_leader_epoch (\d+)/m.exec(metrics)?.[1]);
      if (epoch > 0) leaderReports.push({ replica, pid, epoch, askedAt, answeredAt: performance.now() });
    }
  }

  const submitting = keepSubmitting();
  const polling = Promise.all(replicas.map(pollLeaderEpoch));
  return {
    acknowledged,
    /** This has an entry for each time that a replica said it was the leader. */
    leaderReports,
    submit,
    /** Waits for the next replica to say that it is the leader, in a later epoch than `after`. */
    leader(after = 0) {
      const since = performance.now();
      return until('a leader', () =>
        leaderReports.findLast(({ askedAt, epoch }) => askedAt > since && epoch > after),
      );
    },
    async finish() {
      phase = 'last';
      await submitting;
    },
    async stop() {
      phase = 'over';
      await Promise.allSettled([submitting, polling]);
    },
  };
}
