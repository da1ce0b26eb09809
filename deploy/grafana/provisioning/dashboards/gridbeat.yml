apiVersion: 1
providers:
  - name: gridbeat
    type: file
    options:
      path: /etc/grafana/dashboards
