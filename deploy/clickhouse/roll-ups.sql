-- Figures for attempts that have ended. Run table.sql first.
--
-- These are plain views. A materialized view adds up each insert as it comes, so an event that came twice
-- would count twice for good. A filter on minute or hour reads only that stretch of the execute events.

-- To average over several rows, divide the sum of a total by the sum of its count.
CREATE OR REPLACE VIEW workload_metrics_1m AS
SELECT
    toStartOfMinute(timestamp) AS minute,
    tenant_id,
    workload_type,
    count() AS executions,
    countIf(status != 'success') AS failures,
    sum(duration_ms) AS duration_ms_total,
    count(duration_ms) AS duration_ms_count,
    avg(duration_ms) AS duration_ms_avg,
    max(duration_ms) AS duration_ms_max,
    sum(cpu_usage_percent) AS cpu_percent_total,
    count(cpu_usage_percent) AS cpu_percent_count,
    avg(cpu_usage_percent) AS cpu_percent_avg,
    sum(memory_usage_mb) AS memory_mb_total,
    count(memory_usage_mb) AS memory_mb_count,
    avg(memory_usage_mb) AS memory_mb_avg,
    max(memory_usage_mb) AS memory_mb_max,
    sum(network_bytes_in) AS bytes_in,
    sum(network_bytes_out) AS bytes_out
FROM workload_audit FINAL
WHERE action = 'execute'
GROUP BY minute, tenant_id, workload_type;

-- The same figures as GET /api/v1/usage. Memory is in megabyte-seconds.
CREATE OR REPLACE VIEW tenant_usage_1h AS
SELECT
    toStartOfHour(timestamp) AS hour,
    tenant_id,
    count() AS executions,
    sum(ifNull(event.cpu_seconds, 0)) AS cpu_seconds,
    sum(ifNull(memory_usage_mb * duration_ms / 1000, 0)) AS memory_seconds,
    sum(ifNull(cost_estimate_usd, 0)) AS cost_usd
FROM workload_audit AS event FINAL
WHERE action = 'execute'
GROUP BY hour, tenant_id;
