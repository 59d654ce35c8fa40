-- The route from Kafka into workload_audit. Run table.sql first, and put your brokers and topic below.
CREATE TABLE IF NOT EXISTS workload_audit_kafka AS workload_audit
ENGINE = Kafka
SETTINGS
    kafka_broker_list = 'kafka:9092',
    kafka_topic_list = 'audit-logs',
    kafka_group_name = 'clickhouse-audit-logs',
    kafka_format = 'JSONEachRow',
    kafka_flush_interval_ms = 1000,
    kafka_handle_error_mode = 'stream',
    date_time_input_format = 'best_effort',
    input_format_json_read_objects_as_strings = 1;

-- Reading starts as soon as there is a view, so this one must be made first.
-- Within it, workload_audit_kafka stands for the batch that has just been read.
CREATE MATERIALIZED VIEW IF NOT EXISTS workload_audit_from_kafka TO workload_audit AS
SELECT *
FROM workload_audit_kafka
WHERE _error = '' AND event_id != '' AND event_id NOT IN (
    SELECT event_id FROM workload_audit WHERE timestamp IN (SELECT timestamp FROM workload_audit_kafka)
)
LIMIT 1 BY event_id;

-- A message that is not an event is set aside for a month, and holds up nothing.
CREATE TABLE IF NOT EXISTS workload_audit_rejects
(
    received  DateTime('UTC'),
    partition UInt64,
    offset    UInt64,
    error     String,
    message   String
)
ENGINE = MergeTree
ORDER BY received
TTL received + INTERVAL 1 MONTH;

CREATE MATERIALIZED VIEW IF NOT EXISTS workload_audit_rejects_from_kafka TO workload_audit_rejects AS
SELECT
    now() AS received,
    _partition AS partition,
    _offset AS offset,
    if(_error = '', 'It has no event_id', _error) AS error,
    _raw_message AS message
FROM workload_audit_kafka
WHERE _error != '' OR event_id = '';
