// Checks the drill's promises against the handlers' files, the replicas' answers, and the ledger's tables.
import pg from 'pg';

const MAX_FAILOVER_MS = 10_000;

export async function query({ postgres }, text) {
  const client = new pg.Client(postgres.url);
  // When the drill stops Postgres, the query rejects, and the client also emits an error.
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

const TASKS_QUERY = `
  SELECT id, state, attempt::int, result::json, progress::json, coalesce(results, 0)::int AS results,
    coalesce(submits, 0)::int AS submits, coalesce(claims, 0)::int AS claims, stdout
  FROM cofferdam.tasks JOIN cofferdam.task_specs USING (uid)
  LEFT JOIN (
    SELECT body ->> 'workload_id' AS id, count(*) FILTER (WHERE action = 'submit') AS submits,
      count(*) FILTER (WHERE action = 'claim') AS claims,
      count(*) FILTER (WHERE action = 'execute' AND body #>> '{details,state}' <> 'queued') AS results
    FROM cofferdam.audit_batches JOIN cofferdam.audit_lines USING (id), string_to_table(lines, chr(10)) AS event,
      LATERAL (SELECT split_part(event, chr(9), 2)::jsonb AS body OFFSET 0) AS parsed, LATERAL (SELECT body ->> 'action' AS action) AS named
    WHERE action <> 'submit' OR body ->> 'status' = 'success' GROUP BY 1) AS events USING (id)
  LEFT JOIN (
    SELECT uid, attempt, encode(string_agg(bytes, '' ORDER BY end_at), 'escape') AS stdout
    FROM cofferdam.task_output GROUP BY uid, attempt) AS output USING (uid, attempt)`;

/** Each verdict names a promise, says what was seen, and lists what breaks it. */
export async function judge(cluster, { acknowledged, leaderReports }, findings) {
  const tasks = new Map((await query(cluster, TASKS_QUERY)).map((task) => [task.id, task]));
  const effects = new Map();
  for (const effect of cluster.readEffects())
    effects.set(effect.id, [...(effects.get(effect.id) ?? []), effect]);
  const seen = (id, event) => (effects.get(id) ?? []).filter((effect) => effect.event === event);
  const specs = [...acknowledged.values()];
  const idsOf = (items, isWrong) => items.filter(isWrong).map(({ id }) => id);

  function lacksOneResult({ id, type, maxRetries }) {
    const { state, results, submits, stdout, result } = tasks.get(id) ?? {};
    if (results !== 1 || submits !== 1) return true;
    if (state !== 'completed') return !(state === 'dead' && maxRetries === 0);
    if (type === 'untrusted') return stdout !== id;
    return !seen(id, 'end').some(
      ({ pid, attempt }) => pid === result.value.pid && attempt === result.value.attempt,
    );
  }
  const singleAttemptSpecs = specs.filter(({ maxRetries }) => maxRetries === 0);
  const dead = singleAttemptSpecs.filter(({ id }) => tasks.get(id)?.state === 'dead');
  const sandboxed = specs.filter(({ type }) => type === 'untrusted');
  const supersededEnds = [...tasks.values()].flatMap(({ id, attempt }) =>
    seen(id, 'end').filter((end) => end.attempt < attempt),
  );
  const hasLateWrite = ({ attempt, result, progress }) =>
    [result?.value, progress].some((mark) => mark && mark.attempt !== attempt);

  return [
    {
      promise: 'every acknowledged task has exactly one result',
      seen: `${specs.length - sandboxed.length} handler tasks and ${sandboxed.length} sandboxed`,
      breaches: idsOf(specs, lacksOneResult),
    },
    {
      promise: 'no task with maxRetries 0 started twice',
      seen: `${singleAttemptSpecs.length} such tasks, of which ${dead.length} were lost to a fault`,
      breaches: idsOf(
        singleAttemptSpecs,
        ({ id }) => seen(id, 'start').length > 1 || tasks.get(id)?.claims > 1,
      ),
    },
    {
      promise: 'no write from a superseded attempt was accepted',
      seen: `${supersededEnds.length} superseded attempts ran to their end`,
      breaches: idsOf([...tasks.values()], hasLateWrite),
    },
    scheduleVerdict(tasks, seen),
    leaderVerdict(leaderReports),
    ...findings.flatMap(findingVerdict),
  ];
}

function scheduleVerdict(tasks, seen) {
  const slots = [...tasks.keys()]
    .filter((id) => id.startsWith('clock@'))
    .map((id) => Date.parse(id.slice(6)));
  const due = [];
  for (let at = Math.min(...slots); at <= Math.max(...slots); at += 1000)
    due.push(`clock@${new Date(at).toISOString().replace('.000', '')}`);
  return {
    promise: 'each schedule slot fired once',
    seen: `${due.length} slots, one a second`,
    breaches:
      due.length === 0
        ? ['none fired']
        : due.filter((id) => tasks.get(id)?.submits !== 1 || seen(id, 'start').length > 1),
  };
}

/** There were two leaders if two processes shared an epoch, or if one still said that it led after its successor had. */
function leaderVerdict(leaderReports) {
  const firstByEpoch = new Map();
  for (const report of leaderReports)
    if (!firstByEpoch.has(report.epoch)) firstByEpoch.set(report.epoch, report);
  const isSecondLeader = ({ epoch, pid, askedAt }) =>
    [...firstByEpoch.values()].some((first) =>
      first.epoch === epoch ? first.pid !== pid : first.epoch > epoch && first.answeredAt < askedAt,
    );
  return {
    promise: 'there were never two leaders',
    seen: `${leaderReports.length} answers from the leaders of ${firstByEpoch.size} epochs`,
    breaches: leaderReports
      .filter(isSecondLeader)
      .map(({ replica, epoch }) => `${replica.name} in epoch ${epoch}`),
  };
}

function findingVerdict({ afterKillMs, completedWithoutRedis, verification }) {
  const verdict = (promise, seen, holds) => ({ promise, seen, breaches: holds ? [] : [seen] });
  if (verification)
    return verdict(
      'the audit log verifies',
      verification.problem?.message ?? `${verification.last} events`,
      verification.ok,
    );
  if (afterKillMs !== undefined)
    return verdict(
      'a new leader came within 10s of a kill',
      `${afterKillMs} ms`,
      afterKillMs <= MAX_FAILOVER_MS,
    );
  if (completedWithoutRedis === undefined) return [];
  return verdict(
    'tasks kept completing while Redis was down',
    `${completedWithoutRedis} or more`,
    completedWithoutRedis > 0,
  );
}
