"""Made-up addresses for a tried config. A plan depends on how many there are, and not on which."""

from functools import cache
from ipaddress import IPv4Address, IPv6Address

from steering.config.sections.fleet import MAX_ADDRESSES
from steering.model.fleet import Address
from steering.model.network import Network

# Reserved (RFC 1112 §4) and discard-only (RFC 6666), so that no running cache has them.
_IPV4, _IPV6 = int(IPv4Address("240.0.0.0")), int(IPv6Address("100::"))


class StandIns:
    """Hands out addresses. No two caches get the same. Origins may, as no answer holds two origins."""

    def __init__(self, running: Network) -> None:
        versions = {address.version for held in running.caches.values() for address in held.addresses}
        self.one = (0, 1) if versions == {6} else (1, 0)
        """The numbers of IPv4 and IPv6 addresses that "one address" means in this fleet."""
        self.of_origin = cache(lambda ipv4, ipv6: _block(0, ipv4, ipv6))
        self._start = 0

    def of_cache(self, ipv4: int, ipv6: int) -> tuple[Address, ...]:
        self._start += MAX_ADDRESSES
        return _block(self._start, ipv4, ipv6)


def _block(start: int, ipv4: int, ipv6: int) -> tuple[Address, ...]:
    return (
        *(IPv4Address(_IPV4 + start + n) for n in range(ipv4)),
        *(IPv6Address(_IPV6 + start + n) for n in range(ipv6)),
    )
