"""Who is asking: listed networks and GeoIP rules, flattened into one map of the address space."""
