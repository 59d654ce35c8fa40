/** What each roll-up and each panel must show, worked out from the events with no SQL. */

const floorTo = (seconds) => (event) =>
  new Date(Math.floor(Date.parse(event.timestamp) / (seconds * 1000)) * seconds * 1000)
    .toISOString()
    .replace('.000', '');

export const INTERVAL_SECONDS = 300;
const time = floorTo(INTERVAL_SECONDS);
const field = (name) => (event) => event[name];
const detail = (name) => (event) => event.details[name];
const tenant_id = field('tenant_id');

const nonNullValues = (events, name) => events.map(field(name)).filter((value) => value !== null);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const aggregate = (fold) => (name) => (events) =>
  nonNullValues(events, name).length ? fold(nonNullValues(events, name)) : null;
const total = aggregate(sum);
const mean = aggregate((numbers) => sum(numbers) / numbers.length);
const max = aggregate((numbers) => Math.max(...numbers));
const percentile = (share) =>
  aggregate((numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(share * numbers.length)])(
    'duration_ms',
  );
const count = (events) => events.length;
const countNonNull = (name) => (events) => nonNullValues(events, name).length;
const distinct = (name) => (events) => new Set(nonNullValues(events, name)).size;
const occurrences = (events) => sum(events.map(detail('count')));
const withAction = (events, ...actions) => events.filter(({ action }) => actions.includes(action));
const ended = (events) => withAction(events, 'execute');
const failed = (events) => events.filter(({ status }) => status !== 'success');
const refused = (events, action) => withAction(events, action).filter(({ status }) => status === 'refused');
const failures = (events) => failed(events).length;
const cpuSeconds = (events) => sum(nonNullValues(events, 'cpu_seconds'));
const memorySeconds = (events) =>
  sum(events.map((event) => (event.memory_usage_mb * event.duration_ms) / 1000));
const cost = (events) => sum(nonNullValues(events, 'cost_estimate_usd'));

const applyAll = (functions, to) =>
  Object.fromEntries(Object.entries(functions).map(([name, apply]) => [name, apply(to)]));

/** Works like GROUP BY: it returns a row for each distinct value of the keys, with the figures of that group. */
function grouped(events, keys, figures) {
  const groups = new Map();
  for (const event of events) {
    const key = JSON.stringify(applyAll(keys, event));
    groups.set(key, [...(groups.get(key) ?? []), event]);
  }
  return [...groups].map(([key, group]) => ({ ...JSON.parse(key), ...applyAll(figures, group) }));
}

const latest = (events) =>
  events.slice(-50).map(({ timestamp, actor, action, details }) => ({
    timestamp,
    actor,
    action,
    details: JSON.stringify(details),
  }));

const averaged = (prefix, name) => ({
  [`${prefix}_total`]: total(name),
  [`${prefix}_count`]: countNonNull(name),
  [`${prefix}_avg`]: mean(name),
});

export const ROLL_UPS = {
  workload_metrics_1m: (events) =>
    grouped(
      ended(events),
      { minute: floorTo(60), tenant_id, workload_type: field('workload_type') },
      {
        executions: count,
        failures,
        ...averaged('duration_ms', 'duration_ms'),
        duration_ms_max: max('duration_ms'),
        ...averaged('cpu_percent', 'cpu_usage_percent'),
        ...averaged('memory_mb', 'memory_usage_mb'),
        memory_mb_max: max('memory_usage_mb'),
        bytes_in: total('network_bytes_in'),
        bytes_out: total('network_bytes_out'),
      },
    ),
  tenant_usage_1h: (events) =>
    grouped(
      ended(events),
      { hour: floorTo(3600), tenant_id },
      { executions: count, cpu_seconds: cpuSeconds, memory_seconds: memorySeconds, cost_usd: cost },
    ),
};

const overTime = (events, figures, keys = {}) => grouped(events, { time, ...keys }, figures);
const countOf = (action) => (events) => withAction(events, action).length;

/** The expected rows of each panel, by title. Each function gets the events of the time range, which is whole hours. */
export const PANELS = {
  'Newest event': (events) => [{ newest: Math.max(...events.map(({ timestamp }) => Date.parse(timestamp))) }],
  'Missing events': (events) => [
    { missing: events.at(-1).sequence - events[0].sequence + 1 - events.length },
  ],
  Throughput: (events) =>
    overTime(withAction(events, 'submit', 'claim', 'execute'), {
      submitted: countOf('submit'),
      started: countOf('claim'),
      ended: countOf('execute'),
    }),
  'Attempts by outcome': (events) => overTime(ended(events), { attempts: count }, { state: detail('state') }),
  'Failures by reason': (events) =>
    overTime(failed(ended(events)), { attempts: count }, { reason: detail('reason') }),
  'Busy workers': (events) => overTime(withAction(events, 'claim'), { workers: distinct('actor') }),
  'Time to start a box': (events) =>
    overTime(
      withAction(events, 'provision').filter(({ status }) => status === 'success'),
      { mean: mean('duration_ms'), longest: max('duration_ms') },
    ),
  Operations: (events) =>
    latest(
      withAction(
        events,
        'queue_pause',
        'queue_resume',
        'pool_resize',
        'breaker_reset',
        'quota_set',
        'audit_prune',
      ),
    ),

  Attempts: (events) => overTime(ended(events), { ended: count, failed: failures }),
  'Mean duration': (events) =>
    overTime(ended(events), { mean: mean('duration_ms') }, { type: field('workload_type') }),
  'Duration percentiles': (events) =>
    overTime(ended(events), { p50: percentile(0.5), p95: percentile(0.95), p99: percentile(0.99) }),
  'Mean CPU': (events) => overTime(ended(events), { mean: mean('cpu_usage_percent') }),
  'Peak memory': (events) =>
    overTime(ended(events), { mean: mean('memory_usage_mb'), highest: max('memory_usage_mb') }),
  Network: (events) =>
    overTime(ended(events), { received: total('network_bytes_in'), sent: total('network_bytes_out') }),
  'Usage by tenant': (events) =>
    grouped(
      ended(events),
      { tenant_id },
      { attempts: count, cpu_s: cpuSeconds, memory_mb_s: memorySeconds, usd: cost },
    ),
  'Slowest attempts': (events) =>
    ended(events)
      .toSorted((a, b) => b.duration_ms - a.duration_ms)
      .slice(0, 20)
      .map(({ timestamp, tenant_id, workload_id, workload_type, duration_ms }) => ({
        timestamp,
        tenant_id,
        workload_id,
        workload_type,
        duration_ms,
      })),

  'Denied connections': (events) =>
    overTime(refused(events, 'connect'), { denied: occurrences }, { tenant_id }),
  'Denied destinations': (events) =>
    grouped(
      refused(events, 'connect'),
      { tenant_id, host: detail('host'), port: detail('port'), rule: detail('rule') },
      { denied: occurrences },
    ),
  'Failed sign-ins': (events) => overTime(refused(events, 'sign_in'), { refused: occurrences }),
  'Attempts by isolation': (events) =>
    overTime(ended(events), { attempts: count }, { level: (event) => event.isolation ?? 'none' }),
  'Stopped at a limit': (events) =>
    grouped(
      ended(events).filter(({ details }) => ['timeout', 'oom', 'limit'].includes(details.reason)),
      { tenant_id, reason: detail('reason') },
      { attempts: count },
    ),
  Images: (events) =>
    grouped(
      ended(events).filter((event) => event.image_name),
      { image_name: field('image_name') },
      { digests: distinct('image_digest'), tenants: distinct('tenant_id'), attempts: count },
    ),
  'Key changes': (events) => latest(withAction(events, 'key_create', 'key_revoke')),
};
