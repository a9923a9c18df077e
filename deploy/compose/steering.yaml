# The Compose stack's CDN. Load is in requests a second, and the times are short so that changes show soon.
zones:
  cdn.example.com:
    nameservers: {ns1.cdn.example.com: [127.0.0.1]}
domains:
  video.cdn.example.com: {origin: [198.18.0.10], ttl: 1}
  images.cdn.example.com: {origin: [198.18.0.10], ttl: 1}
caches:
  fra-1: {addresses: [198.18.0.11], capacity: 40, location: [50.11, 8.68], storage: 2MB, peers: [lon-1, mil-1]}
  lon-1: {addresses: [198.18.0.12], capacity: 30, location: [51.51, -0.13], storage: 2MB, peers: [fra-1, mil-1]}
  mil-1: {addresses: [198.18.0.13], capacity: 30, location: [45.46, 9.19], storage: 2MB, peers: [fra-1, lon-1]}
groups:
  berlin: {networks: [198.18.1.0/24], location: [52.52, 13.40]}
  dublin: {networks: [198.18.2.0/24], location: [53.35, -6.26]}
  rome: {networks: [198.18.3.0/24], location: [41.90, 12.50]}
allocation: {interval: 2s}
health:
  report_timeout: 10s
  check: {type: http}
dns:
  listen: ["0.0.0.0:5300"]
  metrics_listen: "0.0.0.0:9153"
api: {listen: "0.0.0.0:8053"}
redis: redis://redis:6379/0
