apiVersion: 1
providers:
  - name: steering
    type: file
    options: {path: /etc/grafana/dashboards}
