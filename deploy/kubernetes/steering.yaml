# Replace the zones, domains, caches and groups with your own. A name server's address is the external
# address of the Service `dns`.
zones:
  cdn.example.com:
    nameservers: {ns1.cdn.example.com: [192.0.2.53]}
domains:
  video.cdn.example.com: {origin: [203.0.113.10]}
caches:
  fra-1: {addresses: [192.0.2.16/28], capacity: 1000, location: [50.11, 8.68]}
  lon-1: {addresses: [192.0.2.32/28], capacity: 1000, location: [51.51, -0.13]}
groups:
  berlin: {networks: [198.51.100.0/24], location: [52.52, 13.40]}

# The manifests rely on these. The secrets come from the Secret `steering`.
dns:
  listen: ["0.0.0.0:5300"]
  metrics_listen: "0.0.0.0:9153"
api: {listen: "0.0.0.0:8053"}
redis: redis://redis:6379/0
log: {format: json}
