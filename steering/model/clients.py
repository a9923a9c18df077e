"""Which group an address belongs to, and how widely that holds."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from steering.model.network import DEFAULT_GROUP, Address

UNROUTABLE = -1
"""In place of a group: loopback, link-local or private space that no group lists."""


class Ranges(NamedTuple):
    """One address family, cut into ranges that cover it whole. Neighbours differ in their group."""

    bits: int
    starts: Sequence[int]
    """Ascending, from 0."""
    groups: Sequence[int]
    """For each range, an index into `ClientMap.names`, or `UNROUTABLE`."""

    def find(self, address: int) -> tuple[int, int]:
        """An address's group, and its scope: the shortest prefix around it that holds that group only."""
        index = bisect_right(self.starts, address)
        # A prefix leaves out a neighbour as soon as it takes in the first bit at which the two differ.
        free = self.bits + 1
        if index > 1:
            free = (address ^ (self.starts[index - 1] - 1)).bit_length()
        if index < len(self.starts):
            free = min(free, (address ^ self.starts[index]).bit_length())
        return self.groups[index - 1], self.bits + 1 - free


@dataclass(frozen=True)
class ClientMap:
    """Listed networks and GeoIP rules, flattened so that one binary search settles any address."""

    names: Sequence[str]
    """All groups, in the order of `Network.groups`."""
    v4: Ranges
    v6: Ranges

    def locate(self, address: Address) -> tuple[str, int]:
        """An address's group and scope. Unroutable space belongs to `default`."""
        group, scope = self._find(address)
        return DEFAULT_GROUP if group == UNROUTABLE else self.names[group], scope

    def is_routable(self, address: Address) -> bool:
        return self._find(address)[0] != UNROUTABLE

    def _find(self, address: Address) -> tuple[int, int]:
        return (self.v4 if address.version == 4 else self.v6).find(int(address))


def unmapped_address(address: Address) -> Address:
    """The IPv4 address inside an IPv4-mapped one; any other as it is."""
    return getattr(address, "ipv4_mapped", None) or address
