"""Cloud providers' lists of ranges, in JSON: those of AWS, Google Cloud, Azure and Oracle, and the like.

They nest their entries differently, but each puts a region beside or above its networks.
"""

from collections.abc import Iterator

from steering.config.errors import Place, counted, shown
from steering.config.imports.networks_table import ImportedNetworks
from steering.config.names import group_name
from steering.config.text import normalized

_NETWORK_KEYS = {
    *("ip_prefix", "ipv6_prefix"),  # AWS
    *("ipv4Prefix", "ipv6Prefix"),  # Google
    "addressPrefixes",  # Azure
    "cidr",  # Oracle
    *("addresses", "ipv6_addresses", "ipv4_cidrs", "ipv6_cidrs"),  # Fastly and Cloudflare, with no regions
}
_REGION_KEYS = ("region", "scope")


def find_ranges(value: object, region: str = "", is_network: bool = True) -> Iterator[tuple[str, str]]:
    """Each network with its region, which may be empty."""
    if isinstance(value, str) and is_network:
        yield value.strip(), region
    elif isinstance(value, list):
        for item in value:
            yield from find_ranges(item, region, is_network)
    elif isinstance(value, dict):
        region = next((value[key] for key in _REGION_KEYS if isinstance(value.get(key), str)), region)
        for key, item in value.items():
            yield from find_ranges(item, region, key in _NETWORK_KEYS)


def read_ranges(name: str, ranges: list[tuple[str, str]], into: ImportedNetworks) -> None:
    """Providers list a network once for each service that uses it, so repeats are not worth a warning."""
    placed = {network for network, region in ranges if region}
    bare = list(dict.fromkeys(network for network, _ in ranges if network not in placed))
    for network, region in dict.fromkeys(entry for entry in ranges if entry[1]):
        place = Place(name, key=shown(region))
        try:
            into.add(network, group_name(normalized(region).strip()), place)
        except ValueError as error:
            into.leave_out(place, str(error))
    if into.only_group:
        for network in bare:
            into.add(network, into.only_group, Place(name))
    elif not placed:
        raise into.needs_group(name)
    elif bare:
        # If they went to `default`, one inside a region's wider network would take clients from that region.
        into.leave_out(Place(name), f"{counted(len(bare), 'network')} with no region", len(bare))
