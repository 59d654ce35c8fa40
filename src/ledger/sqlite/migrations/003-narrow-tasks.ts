/**
 * Moves what never changes out of `tasks`, gives each ready task a place in its lane, and makes the tables that hold
 * audit events many to a row. `batch-old-events.ts` then fills those tables.
 */
export default `
ALTER TABLE tasks RENAME TO old_tasks;
ALTER TABLE task_specs RENAME TO old_specs;
ALTER TABLE lanes RENAME TO old_lanes;

CREATE TABLE task_specs (
  uid         INTEGER PRIMARY KEY,
  tenant      TEXT NOT NULL,
  id          TEXT NOT NULL,
  type        TEXT NOT NULL,
  queue       TEXT NOT NULL,
  priority    INTEGER NOT NULL,
  memory      INTEGER,
  cpus        REAL,
  image       TEXT,
  submitter   TEXT NOT NULL,
  max_retries INTEGER NOT NULL,
  lease_ms    INTEGER,
  created_at  INTEGER NOT NULL,
  digest      TEXT NOT NULL,
  metadata    TEXT NOT NULL,
  snapshot    TEXT NOT NULL,
  on_end      TEXT,
  payload     TEXT,
  body        TEXT NOT NULL
) STRICT;
INSERT INTO task_specs
  SELECT uid, tenant, id, type, queue, priority, memory, cpus, image, submitter, max_retries, lease_ms, created_at,
    digest, metadata, snapshot, on_end, payload, body
  FROM old_tasks JOIN old_specs USING (uid) ORDER BY uid;
DROP TABLE old_specs;

CREATE TABLE tasks (
  uid             INTEGER PRIMARY KEY,
  tenant          TEXT NOT NULL,
  type            TEXT NOT NULL,
  version         INTEGER NOT NULL,
  lane            TEXT NOT NULL,
  state           TEXT NOT NULL,
  line            TEXT,
  place           TEXT,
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
  result          TEXT
) STRICT;
INSERT INTO tasks
  SELECT uid, tenant, type, 0, type || ' ' || tenant || ' ' || queue || ' ' || needs, state, line,
    CASE WHEN line = 'ready' THEN (3000 - priority) || (10000000000000 + due_at) || (1000000000000 + uid) END,
    attempt, adoption, retries_used, stop, worker, reports, handle, is_awaited, claimed_until, heartbeat_until,
    due_at, started_at, ended_at, progress, result
  FROM old_tasks ORDER BY uid;
DROP TABLE old_tasks;

CREATE UNIQUE INDEX specs_by_id ON task_specs (tenant, id);
CREATE INDEX specs_by_tenant ON task_specs (tenant);
CREATE INDEX specs_by_type ON task_specs (type, tenant);
CREATE INDEX specs_by_queue ON task_specs (queue, tenant);
CREATE INDEX tasks_by_place ON tasks (lane, place) WHERE place IS NOT NULL;
CREATE INDEX tasks_by_age ON tasks (lane, substr(place, 5)) WHERE place IS NOT NULL;
CREATE INDEX tasks_delayed ON tasks (type, due_at) WHERE line = 'delayed';
CREATE INDEX tasks_ended ON tasks (ended_at) WHERE ended_at IS NOT NULL;
CREATE INDEX tasks_by_state ON tasks (state, tenant);

CREATE TABLE lanes (
  name   TEXT PRIMARY KEY,
  type   TEXT NOT NULL,
  tenant TEXT NOT NULL,
  queue  TEXT NOT NULL,
  depth  INTEGER NOT NULL,
  ready  INTEGER NOT NULL,
  head   TEXT,
  oldest TEXT
) STRICT, WITHOUT ROWID;
INSERT INTO lanes
  SELECT type || ' ' || tenant || ' ' || queue || ' ' || needs, type, tenant, queue, depth, ready, NULL, NULL FROM old_lanes;
UPDATE lanes SET (head, oldest) =
  (SELECT min(place), min(substr(place, 5)) FROM tasks WHERE lane = name AND place IS NOT NULL);
CREATE INDEX lanes_by_head ON lanes (type, tenant, head) WHERE head IS NOT NULL;
CREATE INDEX lanes_by_oldest ON lanes (type, tenant, oldest) WHERE oldest IS NOT NULL;

CREATE TABLE backlogs (
  tenant TEXT NOT NULL,
  type   TEXT NOT NULL,
  depth  INTEGER NOT NULL,
  ready  INTEGER NOT NULL,
  turn   INTEGER NOT NULL,
  served INTEGER NOT NULL,
  PRIMARY KEY (tenant, type)
) STRICT, WITHOUT ROWID;
INSERT INTO backlogs SELECT tenant, type, sum(depth), sum(ready), max(turn), max(served) FROM old_lanes GROUP BY tenant, type;
CREATE INDEX backlogs_by_turn ON backlogs (type, turn, tenant) WHERE ready > 0;
DROP TABLE old_lanes;

-- Deleted tasks whose output has yet to be deleted.
CREATE TABLE deleted_tasks (uid INTEGER PRIMARY KEY) STRICT;

CREATE TABLE audit_lines (id INTEGER PRIMARY KEY, lines TEXT NOT NULL) STRICT;
INSERT INTO audit_lines SELECT id, lines FROM audit_inbox;
ALTER TABLE audit_inbox DROP COLUMN lines;

CREATE TABLE audit_batches (last INTEGER PRIMARY KEY, first INTEGER NOT NULL, id INTEGER NOT NULL, size INTEGER NOT NULL) STRICT;
CREATE TABLE audit_index (term TEXT NOT NULL, batch INTEGER NOT NULL, since INTEGER NOT NULL, PRIMARY KEY (term, batch)) STRICT, WITHOUT ROWID;

UPDATE audit_checkpoints SET oldest = later.oldest
  FROM (SELECT last, min(oldest) OVER (ORDER BY last DESC) AS oldest FROM audit_checkpoints) AS later
  WHERE later.last = audit_checkpoints.last AND later.oldest < audit_checkpoints.oldest;
CREATE INDEX checkpoints_by_oldest ON audit_checkpoints (oldest, last);
`;
