"""Which group a client is in: listed networks and GeoIP rules, merged into one map from address to group."""
