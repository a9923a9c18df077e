# Three kinds of contract. `steering simulate month --demand demand.csv` shows what planning for them saves.
zones:
  cdn.example.com:
    nameservers: {ns1.cdn.example.com: [192.0.2.53]}

domains:
  video.cdn.example.com: {origin: [203.0.113.10]}
  images.cdn.example.com: {origin: [203.0.113.10]}

caches:                                    # capacity and load are in Mbit/s
  vps:                                     # a rented machine in Madrid
    addresses: [192.0.2.10]
    capacity: 1000
    location: [40.42, -3.70]
    quota: {volume: 25TB}
  ams-1:                                   # three machines, each with its own transit
    addresses: [192.0.2.16/28]
    capacity: 4000
    location: [52.37, 4.90]
    billing: {percentile: 95, commit_mbps: 1000, price_per_mbps: 0.5}
  fra-1:
    addresses: [192.0.2.32/28]
    capacity: 4000
    location: [50.11, 8.68]
    billing: {percentile: 95, commit_mbps: 1000, price_per_mbps: 0.5}
  par-1:
    addresses: [192.0.2.48/28]
    capacity: 4000
    location: [48.86, 2.35]
    billing: {percentile: 95, commit_mbps: 1000, price_per_mbps: 0.5}
  hired:                                   # with no location, it reaches every group
    host: customer.provider.example
    capacity: 50000
    billing: {commit: 50TB, price_per_gb: 0.01}

groups:
  berlin: {networks: [198.51.100.0/25], location: [52.52, 13.40]}
  london: {networks: [198.51.100.128/25], location: [51.51, -0.13]}
  lyon: {networks: [198.18.0.0/24], location: [45.76, 4.84]}
  lisbon: {networks: [198.18.1.0/24], location: [38.72, -9.14]}
