allocation: {interval: 1s}
caches:
  fra-1:
    addresses: [192.0.2.10]
    capacity: 1000
    location: [50.11, 8.68]
    peers: [lon-1]
    storage: 1GB
  lon-1:
    addresses: [192.0.2.20]
    capacity: 1000
    location: [51.51, -0.13]
    peers: [fra-1]
    storage: 1GB
  mil-1:
    addresses: [192.0.2.30]
    capacity: 1000
    location: [45.46, 9.19]
cooperation: {interval: 1s}
domains:
  video.cdn.example.com:
    answer: repeated
    origin: [203.0.113.10]
    ttl: 1
groups:
  berlin:
    location: [52.52, 13.4]
    networks: [198.51.100.0/24]
  dublin:
    location: [53.35, -6.26]
    networks: [198.18.2.0/24]
  rome:
    location: [41.9, 12.5]
    networks: [198.18.3.0/24]
health: {report_timeout: 36500d}
zones:
  cdn.example.com:
    nameservers:
      ns1.cdn.example.com: [192.0.2.53]
