"""The rules that put an address in a group, kept so that `steering explain` can name the one that matched."""

from dataclasses import dataclass, field

from steering.config.clients.geoip import GeoRules
from steering.config.clients.listed import Prefixes

# Not `ipaddress`'s is_private, which also takes in the documentation ranges that examples use.
UNROUTABLE_NETWORKS = (
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.168.0.0/16",
    "::/127",
    "fc00::/7",
    "fe80::/10",
)


@dataclass(frozen=True)
class ClientRules:
    prefixes: Prefixes = field(default_factory=dict)
    geoip: GeoRules = field(default_factory=GeoRules)
