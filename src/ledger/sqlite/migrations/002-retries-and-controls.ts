/** Adds tables only, which a replica of the first version neither reads nor writes. */
export default `
-- What a task's earlier attempts left for its next one.
CREATE TABLE task_retries (uid INTEGER PRIMARY KEY, last_result TEXT NOT NULL, shared_losses INTEGER NOT NULL) STRICT;

-- When each worker last lost a claim.
CREATE TABLE worker_losses (worker TEXT PRIMARY KEY, at INTEGER NOT NULL) STRICT;

CREATE TABLE pool_sizes (type TEXT PRIMARY KEY, slots INTEGER NOT NULL) STRICT;
CREATE TABLE breaker_resets (name TEXT PRIMARY KEY, at INTEGER NOT NULL) STRICT;

-- The keys themselves derive from the installation's secret and these salts.
CREATE TABLE webhook_salts (
  tenant         TEXT NOT NULL,
  destination    TEXT NOT NULL,
  salt           TEXT NOT NULL,
  previous_salt  TEXT,
  previous_until INTEGER NOT NULL,
  PRIMARY KEY (tenant, destination)
) STRICT;
`;
