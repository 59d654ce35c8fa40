/** `sql/rows.ts` says what the columns mean. */
export default `
CREATE SEQUENCE uids;
CREATE FUNCTION now_ms() RETURNS bigint STABLE LANGUAGE sql
  RETURN floor(extract(epoch FROM statement_timestamp()) * 1000);

CREATE TABLE tasks (
  uid             bigint PRIMARY KEY,
  tenant          text COLLATE "C" NOT NULL,
  id              text COLLATE "C" NOT NULL,
  type            text COLLATE "C" NOT NULL,
  queue           text COLLATE "C" NOT NULL,
  needs           text COLLATE "C" NOT NULL,
  priority        bigint NOT NULL,
  memory          bigint,
  cpus            float8,
  image           text,
  submitter       text NOT NULL,
  max_retries     bigint NOT NULL,
  lease_ms        bigint,
  created_at      bigint NOT NULL,
  state           text COLLATE "C" NOT NULL,
  line            text,
  attempt         bigint NOT NULL,
  adoption        bigint NOT NULL,
  retries_used    bigint NOT NULL,
  stop            text,
  worker          text NOT NULL,
  reports         bigint NOT NULL,
  handle          text,
  is_awaited      bigint NOT NULL,
  claimed_until   bigint,
  heartbeat_until bigint,
  due_at          bigint NOT NULL,
  started_at      bigint,
  ended_at        bigint,
  progress        text,
  result          text,
  UNIQUE (tenant, id)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000); -- A claim must step over dead rows.
CREATE INDEX tasks_ready ON tasks (type, tenant, queue, needs, priority DESC, due_at, uid) WHERE line = 'ready';
CREATE INDEX tasks_delayed ON tasks (type, due_at) WHERE line = 'delayed';
CREATE INDEX tasks_ended ON tasks (ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX tasks_by_tenant ON tasks (tenant, uid);
CREATE INDEX tasks_by_state ON tasks (state, tenant, uid);

CREATE TABLE task_specs (
  uid      bigint PRIMARY KEY,
  digest   text NOT NULL,
  metadata text NOT NULL,
  snapshot text NOT NULL,
  on_end   text,
  payload  text,
  body     text NOT NULL
);

CREATE TABLE task_parents (child bigint NOT NULL, parent bigint NOT NULL, PRIMARY KEY (child, parent));
CREATE INDEX task_children ON task_parents (parent);

CREATE TABLE task_output (
  uid     bigint NOT NULL,
  attempt bigint NOT NULL,
  stream  text NOT NULL,
  end_at  bigint NOT NULL, -- the offset just past these bytes
  bytes   bytea NOT NULL,
  PRIMARY KEY (uid, attempt, stream, end_at)
);

CREATE TABLE task_files (
  uid   bigint NOT NULL,
  path  text NOT NULL,
  bytes bytea NOT NULL,
  PRIMARY KEY (uid, path)
);

CREATE TABLE lanes (
  type   text COLLATE "C" NOT NULL,
  tenant text COLLATE "C" NOT NULL,
  queue  text COLLATE "C" NOT NULL,
  needs  text COLLATE "C" NOT NULL,
  depth  bigint NOT NULL,
  ready  bigint NOT NULL,
  turn   bigint NOT NULL,
  served bigint NOT NULL,
  PRIMARY KEY (type, tenant, queue, needs)
);
CREATE INDEX lanes_by_tenant ON lanes (tenant);

-- A crash of the server only refills them.
CREATE UNLOGGED TABLE buckets (name text PRIMARY KEY, tokens float8 NOT NULL, at bigint NOT NULL);

CREATE TABLE paused_queues (name text PRIMARY KEY);

CREATE TABLE schedules (
  uid      bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
  tenant   text COLLATE "C" NOT NULL,
  id       text COLLATE "C" NOT NULL,
  cron     text NOT NULL,
  timezone text NOT NULL,
  next_at  bigint,
  last_at  bigint,
  task     text NOT NULL,
  UNIQUE (tenant, id)
);
CREATE INDEX schedules_due ON schedules (next_at);

CREATE TABLE workers (id text PRIMARY KEY, seen_at bigint NOT NULL, report text NOT NULL);
CREATE TABLE task_types (name text PRIMARY KEY);

CREATE TABLE leader (worker text PRIMARY KEY, epoch bigint NOT NULL, until bigint NOT NULL);
INSERT INTO leader VALUES ('', 0, 0);

-- Events that are committed and not yet sealed, many to a row.
CREATE TABLE audit_inbox (id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY, size bigint NOT NULL, lines text NOT NULL);
ALTER TABLE audit_inbox ALTER lines SET STORAGE EXTERNAL; -- Too short-lived to be worth compressing.

CREATE TABLE audit_events (
  sequence bigint PRIMARY KEY,
  at       bigint NOT NULL,
  tenant   text COLLATE "C" NOT NULL,
  task_id  text COLLATE "C",
  action   text NOT NULL,
  image    text,
  body     text NOT NULL
);
CREATE INDEX audit_by_tenant ON audit_events (tenant, sequence);
CREATE INDEX audit_by_task ON audit_events (task_id, sequence) WHERE task_id IS NOT NULL;
CREATE INDEX audit_by_image ON audit_events (image, sequence) WHERE image IS NOT NULL;
CREATE INDEX audit_by_action ON audit_events (action, sequence) WHERE action NOT IN ('submit','claim','execute');

CREATE TABLE audit_checkpoints (
  last   bigint PRIMARY KEY,
  at     bigint NOT NULL,
  oldest bigint NOT NULL, -- the time of its oldest event
  size   bigint NOT NULL,
  body   text NOT NULL
);
CREATE INDEX checkpoints_by_time ON audit_checkpoints (at, last);

CREATE TABLE cursors (name text PRIMARY KEY, position bigint NOT NULL, error text);

CREATE TABLE usage (
  hour           bigint NOT NULL,
  tenant         text NOT NULL,
  type           text NOT NULL,
  count          bigint NOT NULL,
  duration_ms    bigint NOT NULL,
  cpu_seconds    float8 NOT NULL,
  memory_seconds float8 NOT NULL,
  cost_usd       float8 NOT NULL,
  PRIMARY KEY (hour, tenant, type)
);

CREATE TABLE activity (
  at          bigint NOT NULL,
  tenant      text NOT NULL,
  count       bigint NOT NULL,
  failures    bigint NOT NULL,
  duration_ms bigint NOT NULL,
  wait_ms     bigint NOT NULL,
  PRIMARY KEY (at, tenant)
);

CREATE TABLE quotas (tenant text PRIMARY KEY, concurrency bigint, cpu_seconds float8);

CREATE TABLE alerts (
  id         bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
  name       text NOT NULL,
  rule       text NOT NULL,
  tenant     text NOT NULL,
  task       text,
  message    text NOT NULL,
  opened_at  bigint NOT NULL,
  open_until bigint NOT NULL
);
CREATE INDEX alerts_by_name ON alerts (name);

CREATE TABLE keys (
  seq        bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
  id         text COLLATE "C" NOT NULL UNIQUE,
  hash       text NOT NULL UNIQUE,
  name       text NOT NULL,
  tenant     text COLLATE "C" NOT NULL,
  types      text NOT NULL,
  admin      bigint NOT NULL,
  created_at bigint NOT NULL,
  expires_at bigint,
  revoked_at bigint
);

CREATE TABLE installation (name text PRIMARY KEY, value text NOT NULL);
`;
