# A mobile edge: a cache at each of three base stations, whose cells overlap.
# A block of users reaches only the stations whose radius covers it; the rest goes to the origin.
x-station: &station                        # top-level keys that start with x- hold anchors
  capacity: 300                            # requests/s
  radius_km: 0.35
  storage: 500GB

x-domain: &domain
  origin: 203.0.113.10
  ttl: 5
  answer: repeated                         # the operator runs the resolvers, and they keep repeats

zones:
  edge.example.com:
    nameservers: {ns1.edge.example.com: 192.0.2.53}

domains:
  video.edge.example.com: *domain
  maps.edge.example.com: *domain

caches:
  west: {<<: *station, addresses: 192.0.2.1, location: [52.5200, 13.3990], peers: centre}
  centre: {<<: *station, addresses: 192.0.2.2, location: [52.5200, 13.4050], peers: [west, east]}
  east: {<<: *station, addresses: 192.0.2.3, location: [52.5200, 13.4110], peers: centre, capacity: 200}

groups:
  park: {networks: 100.64.1.0/24, location: [52.5205, 13.3975]}
  station: {networks: 100.64.2.0/24, location: [52.5195, 13.4020]}
  market: {networks: 100.64.3.0/24, location: [52.5204, 13.4080]}
  stadium: {networks: 100.64.4.0/24, location: [52.5198, 13.4130]}

allocation: {interval: 2s}
