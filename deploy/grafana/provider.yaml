apiVersion: 1
providers:
  - {name: sparsecode, type: file, options: {path: /etc/grafana/dashboards}}
