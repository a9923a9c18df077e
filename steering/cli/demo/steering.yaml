# Every cache has an address for each of a flow's 16 units, so a weighted answer is one fixed list.
# The addresses are only ever printed: nothing is sent to them.
zones:
  cdn.example.com:
    nameservers: {ns1.cdn.example.com: [192.0.2.53]}
domains:
  video.cdn.example.com: {origin: [203.0.113.16/28], ttl: 1}
  images.cdn.example.com: {origin: [203.0.113.16/28], ttl: 1}
  games.cdn.example.com: {origin: [203.0.113.16/28], ttl: 1}
# fra-1 is too small for Berlin's video, so the story starts with a split.
# The two contracts are ample, so they show in `steering usage` but move no traffic.
caches:
  fra-1: {addresses: [192.0.2.16/28], capacity: 500, location: [50.11, 8.68]}
  ams-1: {addresses: [192.0.2.32/28], capacity: 1300, location: [52.37, 4.90]}
  lon-1: {addresses: [192.0.2.64/28], capacity: 900, location: [51.51, -0.13]}
  mil-1:
    addresses: [192.0.2.80/28]
    capacity: 600
    location: [45.46, 9.19]
    billing: {percentile: 95, commit_mbps: 1000, price_per_mbps: 0.5}
  mad-1: {addresses: [192.0.2.96/28], capacity: 500, location: [40.42, -3.70], quota: {volume: 500TB}}
groups:
  berlin: {networks: [198.51.100.0/24], location: [52.52, 13.40]}
  paris: {networks: [198.18.1.0/24], location: [48.86, 2.35], deny: [lon-1]}
  dublin: {networks: [198.18.2.0/24], location: [53.35, -6.26]}
  rome: {networks: [198.18.3.0/24], location: [41.90, 12.50]}
  lisbon: {networks: [198.18.4.0/24], location: [38.72, -9.14]}
  oslo: {networks: [198.18.5.0/24], location: [59.91, 10.75]}
allocation: {interval: 1s}
# With only eighteen flows, even the smallest is more than the default share for trials.
latency: {explore: 0.05}
health: {report_timeout: 3s}
log: {level: warning}
