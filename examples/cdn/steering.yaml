# A small CDN: three caches on two continents, with measured round trips and static records.
zones:
  cdn.example.com:
    file: cdn.example.com.zone

domains:
  video.cdn.example.com:
    origin: [203.0.113.10, "2001:db8:ffff::10"]
  images.cdn.example.com:
    origin: images-origin.example.net      # a host name is answered as a CNAME
  "*.live.cdn.example.com":
    origin: [203.0.113.11, "2001:db8:ffff::11"]
    ttl: 10

caches:                                    # capacity and load are in Mbit/s
  fra-1:
    addresses: [192.0.2.16/28, "2001:db8:1::/124"]
    capacity: 10000
    location: [50.11, 8.68]
  ams-1:
    addresses: [192.0.2.32/28, "2001:db8:2::/124"]
    capacity: 6000
    location: [52.37, 4.90]
  nyc-1:
    addresses: [192.0.2.64/28, "2001:db8:3::/124"]
    capacity: 8000
    location: [40.71, -74.01]
    domains: [video.cdn.example.com, images.cdn.example.com]

groups:
  berlin: {location: [52.52, 13.40]}
  london: {location: [51.51, -0.13]}
  chicago: {location: [41.88, -87.63]}

networks_file: networks.csv                # also defines the group "campus"
latency_file: latency.csv
