# The Compose stack runs this file as it is. Elsewhere, list your own machines as the targets.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  # Each controller's api.listen. Under `steering up`, this page has the DNS node's metrics too.
  - job_name: steering-controller
    static_configs:
      - targets: [controller:8053]

  # Each DNS node's dns.metrics_listen.
  - job_name: steering-dns
    static_configs:
      - targets: [dns:9153]
