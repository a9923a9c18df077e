# Check this file with `steering check`, and run it with `steering up`.
# The addresses below are reserved for examples: put in your own. Paths are relative to this file.

# The DNS zones to serve. Delegate each one to its name servers.
zones:
  cdn.example.com:
    nameservers:
      ns1.cdn.example.com: [192.0.2.53]
    # file: static.zone              # other records, such as TXT and MX

# The names to steer. The apex and "*.wildcards" work too.
domains:
  video.cdn.example.com:
    origin: [203.0.113.10]           # takes what no cache has room for: addresses, or one host name
    # aliases: [www.example.org]     # public names that are CNAMEs of this one
    # ttl: 20
    # answer: weighted               # weighted, repeated or single

# Capacity is in the unit in which caches report their load, such as requests/s or Mbit/s.
# With 16 addresses for each cache, every answer carries the planned split exactly.
caches:
  fra-1:
    addresses: [192.0.2.16/28]       # a block stands for all its addresses
    capacity: 1000
    location: [50.11, 8.68]          # latitude, longitude
    # radius_km: 800                 # reaches only groups this close
    # domains: [video.cdn.example.com]   # serves only these
  ams-1:
    addresses: [192.0.2.32/28]
    capacity: 500
    location: [52.37, 4.90]

# Who is asking. Everyone else is in the built-in group `default`.
groups:
  berlin:
    networks: [198.51.100.0/24]
    location: [52.52, 13.40]
# networks_file: networks.csv        # network,group; `steering import` can write it
# latency_file: latency.csv          # group,cache,rtt_ms; wins over distance

allocation:
  policy: greedy
  interval: 10s
  max_utilization: 0.9               # no cache is planned beyond this share of its capacity

health:
  report_timeout: 30s                # a cache that stops reporting for this long is down

dns:
  listen: ["127.0.0.1:5300"]         # to go live: ["0.0.0.0:53", "[::]:53"]

api:
  listen: "127.0.0.1:8053"           # beyond loopback, STEERING_API_TOKEN must be set

# redis: redis://127.0.0.1:6379/0    # left out, `steering up` runs a store of its own
state_dir: state
