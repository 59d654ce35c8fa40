apiVersion: 1
providers:
  - name: cofferdam
    folder: Cofferdam
    type: file
    options:
      path: /var/lib/grafana/dashboards/cofferdam
