# The usual rules of a real fleet. docs/rules.md explains each.
zones:
  cdn.example.com:
    nameservers: {ns1.cdn.example.com: [192.0.2.53]}

domains:
  video.cdn.example.com: {origin: [203.0.113.10, "2001:db8:ff::10"]}

sites:
  # A shared uplink: its two caches could take 2,000, but the link carries 1,500.
  fra: {location: [50.11, 8.68], capacity: 1500}
  ams: {location: [52.37, 4.90]}
  lon: {location: [51.51, -0.13]}
  iad: {location: [38.95, -77.45]}
  sfo: {location: [37.62, -122.38]}

caches:
  fra-1: {site: fra, addresses: [192.0.2.10, "2001:db8::10"], capacity: 1000}
  fra-2: {site: fra, addresses: [192.0.2.11], capacity: 1000}  # It has no IPv6.
  ams-1: {site: ams, addresses: [192.0.2.20, "2001:db8::20"], capacity: 1000}
  lon-1: {site: lon, addresses: [192.0.2.30, "2001:db8::30"], capacity: 1000}
  iad-1: {site: iad, addresses: [192.0.2.40, "2001:db8::40"], capacity: 1000}
  sfo-1: {site: sfo, addresses: [192.0.2.50, "2001:db8::50"], capacity: 1000}
  # A cache inside an ISP serves that ISP's customers, and nobody else.
  isp-1: {addresses: [192.0.2.60], capacity: 500, allow: [partner-isp]}

groups:
  partner-isp: {networks: [198.18.0.0/24], location: [51.45, -2.59], prefer: [isp-1]}
  # Traffic that must stay in the EU may use neither the other sites nor the origin.
  germany:
    networks: [198.51.100.0/24, "2001:db8:1::/48"]
    location: [51.16, 10.45]
    allow: [fra, ams]
    use_origin: false
  britain: {networks: [198.18.1.0/24], location: [52.49, -1.89]}
  # A primary with a standby: Denver is nearer to sfo, but its transit leads to iad.
  colorado: {networks: [198.18.2.0/24], location: [39.74, -104.99], prefer: [iad, sfo]}
