-- One row for each audit event. Cofferdam runs this itself if the table is missing.
--
-- Both routes leave out an event that is already here. Two inserts that run at the same moment can still
-- each bring it: the copies have the same key, so FINAL shows one, and a merge drops the other.
CREATE TABLE IF NOT EXISTS workload_audit
(
    sequence          UInt64,
    event_id          String,
    timestamp         DateTime64(3, 'UTC'),
    tenant_id         LowCardinality(String),
    actor             LowCardinality(String),
    key_id            LowCardinality(Nullable(String)),
    action            LowCardinality(String),
    status            LowCardinality(String),
    error             Nullable(String),
    duration_ms       Nullable(Int64),
    workload_id       Nullable(String),
    workload_type     LowCardinality(Nullable(String)),
    attempt           Nullable(Int32),
    image_name        LowCardinality(Nullable(String)),
    image_digest      LowCardinality(Nullable(String)),
    isolation         LowCardinality(Nullable(String)),
    spec_snapshot     Nullable(String) COMMENT 'JSON',
    metadata          Nullable(String) COMMENT 'JSON',
    cpu_seconds       Nullable(Float64),
    cpu_usage_percent Nullable(Float64),
    memory_usage_mb   Nullable(Float64),
    network_bytes_in  Nullable(Float64),
    network_bytes_out Nullable(Float64),
    disk_io_read_mb   Nullable(Float64),
    disk_io_write_mb  Nullable(Float64),
    cost_estimate_usd Nullable(Float64),
    details           String COMMENT 'JSON',
    omitted           Array(String) COMMENT 'Fields that were too long for Kafka',

    INDEX by_sequence sequence TYPE minmax,
    INDEX by_workload workload_id TYPE bloom_filter
)
ENGINE = ReplacingMergeTree
PARTITION BY toYYYYMM(timestamp)
ORDER BY (action, timestamp, event_id)
-- An event that has been acknowledged is never sent again, so it must be on disk.
SETTINGS fsync_after_insert = 1, fsync_part_directory = 1, min_rows_to_fsync_after_merge = 1;
