"""Finds an address's group, and its scope: the widest prefix around it that is all in that group."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from steering.model.fleet import Address
from steering.model.topology import DEFAULT_GROUP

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
        # The prefix must exclude the last address of the range before, and the first of the range after. It
        # excludes an address once it covers the highest bit in which that differs from ours. `free` is the
        # position of that bit, counted from 1 at the low end.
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
