export default `
-- Times are milliseconds since 1970.
CREATE TABLE tasks (
  uid              INTEGER PRIMARY KEY AUTOINCREMENT,
  tenant           TEXT NOT NULL,
  id               TEXT NOT NULL,
  type             TEXT NOT NULL,
  queue            TEXT NOT NULL,
  priority         INTEGER NOT NULL,
  state            TEXT NOT NULL,
  attempt          INTEGER NOT NULL DEFAULT 0,
  max_retries      INTEGER NOT NULL,
  retries_used     INTEGER NOT NULL DEFAULT 0,
  cancel_requested INTEGER NOT NULL DEFAULT 0,
  worker           TEXT,
  lease_until      INTEGER,
  created_at       INTEGER NOT NULL,
  due_at           INTEGER NOT NULL,
  started_at       INTEGER,
  ended_at         INTEGER,
  progress         TEXT,
  result           TEXT,
  UNIQUE (tenant, id)
) STRICT;
-- A point of priority is worth one second of waiting, so nothing waits forever.
CREATE INDEX tasks_in_line ON tasks (type, due_at - priority * 1000) WHERE state = 'queued';
CREATE INDEX tasks_by_due ON tasks (type, due_at) WHERE state = 'queued';
CREATE INDEX tasks_by_lease ON tasks (lease_until) WHERE state = 'running';
CREATE INDEX tasks_by_tenant ON tasks (tenant);
CREATE INDEX tasks_by_state ON tasks (tenant, state);

-- What never changes, apart from the row that each transition rewrites.
CREATE TABLE task_specs (
  uid      INTEGER PRIMARY KEY,
  digest   TEXT NOT NULL,
  metadata TEXT NOT NULL,
  snapshot TEXT NOT NULL,
  body     TEXT NOT NULL
) STRICT;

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

-- Counted as tasks come and go, since counting a long queue at each submit would be slow.
CREATE TABLE queue_depths (tenant TEXT PRIMARY KEY, depth INTEGER NOT NULL) STRICT, WITHOUT ROWID;
CREATE TRIGGER count_new AFTER INSERT ON tasks BEGIN
  INSERT INTO queue_depths VALUES (new.tenant, 1) ON CONFLICT DO UPDATE SET depth = depth + 1;
END;
CREATE TRIGGER count_moved AFTER UPDATE OF state ON tasks WHEN (old.state = 'queued') <> (new.state = 'queued') BEGIN
  UPDATE queue_depths SET depth = depth + iif(new.state = 'queued', 1, -1) WHERE tenant = new.tenant;
END;

CREATE TABLE audit_events (
  seq       INTEGER PRIMARY KEY AUTOINCREMENT,
  event_id  TEXT NOT NULL,
  at        INTEGER NOT NULL,
  tenant    TEXT NOT NULL,
  actor     TEXT NOT NULL,
  task_id   TEXT,
  task_type TEXT,
  attempt   INTEGER,
  action    TEXT NOT NULL,
  status    TEXT NOT NULL,
  facts     TEXT NOT NULL
) STRICT;
CREATE INDEX audit_by_task ON audit_events (tenant, task_id);

CREATE TABLE keys (
  seq        INTEGER PRIMARY KEY,
  id         TEXT NOT NULL UNIQUE,
  hash       TEXT NOT NULL UNIQUE,
  name       TEXT NOT NULL,
  tenant     TEXT NOT NULL,
  types      TEXT NOT NULL,
  admin      INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  revoked_at INTEGER
) STRICT;

CREATE TABLE installation (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;
`;
