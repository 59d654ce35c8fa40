groups:
  - name: cofferdam
    rules:
      - alert: CofferdamWorkerUnhealthy
        expr: control_plane_worker_health_score < 0.5
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "A worker's health score is under 0.5; GET /api/v1/workers says why." }
      # A breaker that keeps failing its probes moves between open and half-open, so both count.
      - alert: CofferdamBreakerOpen
        expr: control_plane_circuit_breaker_state > 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "The breaker of {{ $labels.dependency }} has not been closed for 5 minutes." }
      - alert: CofferdamQueueBacklog
        expr: max by (queue) (control_plane_queue_depth) > 1000
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The queue {{ $labels.queue }} holds over 1000 tasks." }
      - alert: CofferdamMemoryHigh
        expr: control_plane_memory_usage_ratio > 0.85
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Over 85% of a worker's memory is in use." }
      - alert: CofferdamCpuHigh
        expr: control_plane_cpu_usage_ratio > 0.9
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A worker's process uses over 90% of a core." }
      - alert: CofferdamFailureRateHigh
        expr: >
          sum by (task_type) (rate(control_plane_task_failures_total[5m]))
          / sum by (task_type) (rate(control_plane_tasks_processed_total[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Over 10% of the attempts of {{ $labels.task_type }} tasks fail." }
