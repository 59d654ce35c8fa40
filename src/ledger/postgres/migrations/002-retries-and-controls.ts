/** Adds tables only, which a replica of the first version neither reads nor writes. */
export default `
-- What a task's earlier attempts left for its next one.
CREATE TABLE task_retries (uid bigint PRIMARY KEY, last_result text NOT NULL, shared_losses bigint NOT NULL);

-- When each worker last lost a claim.
CREATE TABLE worker_losses (worker text PRIMARY KEY, at bigint NOT NULL);

CREATE TABLE pool_sizes (type text PRIMARY KEY, slots bigint NOT NULL);
CREATE TABLE breaker_resets (name text PRIMARY KEY, at bigint NOT NULL);

-- The keys themselves derive from the installation's secret and these salts.
CREATE TABLE webhook_salts (
  tenant         text NOT NULL,
  destination    text NOT NULL,
  salt           text NOT NULL,
  previous_salt  text,
  previous_until bigint NOT NULL,
  PRIMARY KEY (tenant, destination)
);
`;
