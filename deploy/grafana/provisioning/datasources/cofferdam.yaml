# Needs the plugin grafana-clickhouse-datasource 4. Grafana fills these in from its own environment.
apiVersion: 1
datasources:
  - name: Cofferdam audit log
    uid: cofferdam-clickhouse
    type: grafana-clickhouse-datasource
    jsonData:
      protocol: http
      host: $CLICKHOUSE_HOST
      port: 8123
      secure: false
      defaultDatabase: $CLICKHOUSE_DATABASE
      username: $CLICKHOUSE_USER
    secureJsonData:
      password: $CLICKHOUSE_PASSWORD
