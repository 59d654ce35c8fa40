rule_files: [../../deploy/prometheus/alerts.yaml]
tests:
  - name: at each threshold
    interval: 1m
    input_series:
      - { series: control_plane_worker_health_score, values: 0.5x20 }
      - { series: 'control_plane_circuit_breaker_state{dependency="d"}', values: 0x16 1 1 1 1 }
      - { series: 'control_plane_queue_depth{queue="q"}', values: 1000x20 }
      - { series: control_plane_memory_usage_ratio, values: 0.85x20 }
      - { series: control_plane_cpu_usage_ratio, values: 0.9x20 }
      - { series: 'control_plane_task_failures_total{task_type="t"}', values: 0+9x20 }
      - { series: 'control_plane_tasks_processed_total{task_type="t"}', values: 0+100x20 }
    promql_expr_test:
      - { expr: 'count(ALERTS{alertstate="firing"})', eval_time: 20m, exp_samples: [] }
  - name: past each threshold
    interval: 1m
    input_series:
      - { series: control_plane_worker_health_score, values: 0.4x20 }
      - { series: 'control_plane_circuit_breaker_state{dependency="d"}', values: 1x16 2 1 2 1 }
      - { series: 'control_plane_queue_depth{queue="q"}', values: 1001x20 }
      - { series: control_plane_memory_usage_ratio, values: 0.86x20 }
      - { series: control_plane_cpu_usage_ratio, values: 0.91x20 }
      - { series: 'control_plane_task_failures_total{task_type="t"}', values: 0+11x20 }
      - { series: 'control_plane_tasks_processed_total{task_type="t"}', values: 0+100x20 }
    promql_expr_test:
      - {
          expr: 'count(ALERTS{alertstate="firing"})',
          eval_time: 20m,
          exp_samples: [{ labels: "{}", value: 6 }],
        }
