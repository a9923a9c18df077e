"""Which addresses are checked, and which of them a cache cannot do without."""

from collections.abc import Set
from typing import NamedTuple

from steering.config.sections.edge import CheckSettings
from steering.model.fleet import Cache, Target
from steering.model.network import Network


class CheckedAddresses(NamedTuple):
    checked: tuple[str, ...]
    needs: tuple[frozenset[str], ...]
    """The cache needs a live address in each of these sets."""

    def lost_with(self, dead: Set[str]) -> bool:
        """Whether the cache is down if these addresses are dead."""
        return any(need <= dead for need in self.needs)


def checked_targets(cache: Cache, check: CheckSettings) -> list[Target]:
    return [target for target in cache.targets if isinstance(target, str) or check.covers(target.version)]


def checked_addresses(network: Network, check: CheckSettings) -> dict[str, CheckedAddresses]:
    """By cache: what to check, and which sets of addresses must each keep a live one.

    A cache needs each IP version in which one of its domains answers, since a plan cannot split load by
    version.
    """
    answering = {version: _domains_answering(network, version) for version in (4, 6)}
    result = {}
    for name, cache in network.caches.items():
        needs = [frozenset(map(str, cache.targets))]
        for version, domains in answering.items():
            if domains if cache.domains is None else domains & cache.domains:
                needs.append(frozenset(str(a) for a in cache.addresses if a.version == version))
        checked = tuple(dict.fromkeys(map(str, checked_targets(cache, check))))
        result[name] = CheckedAddresses(checked, tuple(filter(None, needs)))
    return result


def _domains_answering(network: Network, version: int) -> set[str]:
    """The domains that answer in an IP version. `Network.families` would take seconds in a large fleet."""
    domains = {
        name
        for name, domain in network.domains.items()
        if not domain.origin_addresses or any(a.version == version for a in domain.origin_addresses)
    }
    for cache in network.caches.values():
        if cache.addresses and all(address.version != version for address in cache.addresses):
            if cache.domains is None:
                return set()
            domains -= cache.domains
    return domains
