# For a Prometheus inside the cluster. The headless Services name every pod, ready or not, so it needs
# no access to the cluster's API.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: steering-controller
    dns_sd_configs:
      - names: [_api._tcp.controller-pods.steering.svc.cluster.local]

  - job_name: steering-dns
    dns_sd_configs:
      - names: [_metrics._tcp.dns-pods.steering.svc.cluster.local]
