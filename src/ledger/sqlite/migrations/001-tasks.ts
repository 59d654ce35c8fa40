/** `sql/rows.ts` says what the columns mean. */
export default `
CREATE TABLE uids (last INTEGER NOT NULL) STRICT;
INSERT INTO uids VALUES (0);

CREATE TABLE tasks (
  uid             INTEGER PRIMARY KEY,
  tenant          TEXT NOT NULL,
  id              TEXT NOT NULL,
  type            TEXT NOT NULL,
  queue           TEXT NOT NULL,
  needs           TEXT NOT NULL,
  priority        INTEGER NOT NULL,
  memory          INTEGER,
  cpus            REAL,
  image           TEXT,
  submitter       TEXT NOT NULL,
  max_retries     INTEGER NOT NULL,
  lease_ms        INTEGER,
  created_at      INTEGER NOT NULL,
  state           TEXT NOT NULL,
  line            TEXT,
  attempt         INTEGER NOT NULL,
  adoption        INTEGER NOT NULL,
  retries_used    INTEGER NOT NULL,
  stop            TEXT,
  worker          TEXT NOT NULL,
  reports         INTEGER NOT NULL,
  handle          TEXT,
  is_awaited      INTEGER NOT NULL,
  claimed_until   INTEGER,
  heartbeat_until INTEGER,
  due_at          INTEGER NOT NULL,
  started_at      INTEGER,
  ended_at        INTEGER,
  progress        TEXT,
  result          TEXT,
  UNIQUE (tenant, id)
) STRICT;
CREATE INDEX tasks_ready ON tasks (type, tenant, queue, needs, priority DESC, due_at) WHERE line = 'ready';
CREATE INDEX tasks_delayed ON tasks (type, due_at) WHERE line = 'delayed';
CREATE INDEX tasks_ended ON tasks (ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX tasks_by_tenant ON tasks (tenant);
CREATE INDEX tasks_by_state ON tasks (state, tenant);

CREATE TABLE task_specs (
  uid      INTEGER PRIMARY KEY,
  digest   TEXT NOT NULL,
  metadata TEXT NOT NULL,
  snapshot TEXT NOT NULL,
  on_end   TEXT,
  payload  TEXT,
  body     TEXT NOT NULL
) STRICT;

CREATE TABLE task_parents (child INTEGER NOT NULL, parent INTEGER NOT NULL, PRIMARY KEY (child, parent)) STRICT, WITHOUT ROWID;
CREATE INDEX task_children ON task_parents (parent);

CREATE TABLE task_output (
  uid     INTEGER NOT NULL,
  attempt INTEGER NOT NULL,
  stream  TEXT NOT NULL,
  end_at  INTEGER NOT NULL, -- the offset just past these bytes
  bytes   BLOB NOT NULL,
  UNIQUE (uid, attempt, stream, end_at)
) STRICT;

CREATE TABLE task_files (
  uid   INTEGER NOT NULL,
  path  TEXT NOT NULL,
  bytes BLOB NOT NULL,
  UNIQUE (uid, path)
) STRICT;

CREATE TABLE lanes (
  type   TEXT NOT NULL,
  tenant TEXT NOT NULL,
  queue  TEXT NOT NULL,
  needs  TEXT NOT NULL,
  depth  INTEGER NOT NULL,
  ready  INTEGER NOT NULL,
  turn   INTEGER NOT NULL,
  served INTEGER NOT NULL,
  PRIMARY KEY (type, tenant, queue, needs)
) STRICT, WITHOUT ROWID;
CREATE INDEX lanes_by_tenant ON lanes (tenant);

CREATE TABLE buckets (name TEXT PRIMARY KEY, tokens REAL NOT NULL, at INTEGER NOT NULL) STRICT, WITHOUT ROWID;

CREATE TABLE paused_queues (name TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;

CREATE TABLE schedules (
  uid      INTEGER PRIMARY KEY AUTOINCREMENT,
  tenant   TEXT NOT NULL,
  id       TEXT NOT NULL,
  cron     TEXT NOT NULL,
  timezone TEXT NOT NULL,
  next_at  INTEGER,
  last_at  INTEGER,
  task     TEXT NOT NULL,
  UNIQUE (tenant, id)
) STRICT;
CREATE INDEX schedules_due ON schedules (next_at);

CREATE TABLE workers (id TEXT PRIMARY KEY, seen_at INTEGER NOT NULL, report TEXT NOT NULL) STRICT;
CREATE TABLE task_types (name TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;

CREATE TABLE leader (worker TEXT NOT NULL, epoch INTEGER NOT NULL, until INTEGER NOT NULL) STRICT;
INSERT INTO leader VALUES ('', 0, 0);

-- Events that are committed and not yet sealed, many to a row.
CREATE TABLE audit_inbox (id INTEGER PRIMARY KEY, size INTEGER NOT NULL, lines TEXT NOT NULL) STRICT;

CREATE TABLE audit_events (
  sequence INTEGER PRIMARY KEY,
  at       INTEGER NOT NULL,
  tenant   TEXT NOT NULL,
  task_id  TEXT,
  action   TEXT NOT NULL,
  image    TEXT,
  body     TEXT NOT NULL
) STRICT;
CREATE INDEX audit_by_tenant ON audit_events (tenant);
CREATE INDEX audit_by_task ON audit_events (task_id) WHERE task_id IS NOT NULL;
CREATE INDEX audit_by_image ON audit_events (image) WHERE image IS NOT NULL;
CREATE INDEX audit_by_action ON audit_events (action) WHERE action NOT IN ('submit','claim','execute');

CREATE TABLE audit_checkpoints (
  last   INTEGER PRIMARY KEY,
  at     INTEGER NOT NULL,
  oldest INTEGER NOT NULL, -- the time of its oldest event
  size   INTEGER NOT NULL,
  body   TEXT NOT NULL
) STRICT;
CREATE INDEX checkpoints_by_time ON audit_checkpoints (at, last);

CREATE TABLE cursors (name TEXT PRIMARY KEY, position INTEGER NOT NULL, error TEXT) STRICT;

CREATE TABLE usage (
  hour           INTEGER NOT NULL,
  tenant         TEXT NOT NULL,
  type           TEXT NOT NULL,
  count          INTEGER NOT NULL,
  duration_ms    INTEGER NOT NULL,
  cpu_seconds    REAL NOT NULL,
  memory_seconds REAL NOT NULL,
  cost_usd       REAL NOT NULL,
  PRIMARY KEY (hour, tenant, type)
) STRICT;

CREATE TABLE activity (
  at          INTEGER NOT NULL,
  tenant      TEXT NOT NULL,
  count       INTEGER NOT NULL,
  failures    INTEGER NOT NULL,
  duration_ms INTEGER NOT NULL,
  wait_ms     INTEGER NOT NULL,
  PRIMARY KEY (at, tenant)
) STRICT;

CREATE TABLE quotas (tenant TEXT PRIMARY KEY, concurrency INTEGER, cpu_seconds REAL) STRICT;

CREATE TABLE alerts (
  id         INTEGER PRIMARY KEY AUTOINCREMENT,
  name       TEXT NOT NULL,
  rule       TEXT NOT NULL,
  tenant     TEXT NOT NULL,
  task       TEXT,
  message    TEXT NOT NULL,
  opened_at  INTEGER NOT NULL,
  open_until INTEGER NOT NULL
) STRICT;
CREATE INDEX alerts_by_name ON alerts (name);

CREATE TABLE keys (
  seq        INTEGER PRIMARY KEY,
  id         TEXT NOT NULL UNIQUE,
  hash       TEXT NOT NULL UNIQUE,
  name       TEXT NOT NULL,
  tenant     TEXT NOT NULL,
  types      TEXT NOT NULL,
  admin      INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  expires_at INTEGER,
  revoked_at INTEGER
) STRICT;

CREATE TABLE installation (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;
`;
