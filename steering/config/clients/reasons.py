"""Why an address is in its group."""

from steering.config.clients.geoip import Facts
from steering.config.clients.listed import longest_match
from steering.config.clients.mmdb import look_up, open_database
from steering.config.config import Config
from steering.config.errors import Findings
from steering.model.fleet import Address
from steering.model.topology import DEFAULT_GROUP


def matched_rule(config: Config, address: Address) -> str:
    """In words, the rule that puts an address in its group: "network 10.79.0.0/16", "country DE", ..."""
    if network := longest_match(config.rules.prefixes, address):
        return f"network {network}"
    if not config.clients.is_routable(address):
        return "a private or local address that no group lists"
    group, _ = config.clients.locate(address)
    for _, path, matcher in config.rules.geoip.databases():
        with Findings().absorbing(), open_database(path) as reader:
            match = matcher(Facts.of(look_up(reader, address)))
            if match and match.group == group:
                return match.rule
    return (
        "no rule matches"
        if group == DEFAULT_GROUP
        else "a GeoIP database that has changed since it was loaded"
    )
