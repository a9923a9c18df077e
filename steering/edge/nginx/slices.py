"""How a cache cuts the objects of a domain that has `slice`."""

from collections.abc import Iterable, Iterator, Mapping

from steering.model.catalog import Entry, footprint
from steering.model.topology import Domain, Topology


class Slices:
    def __init__(self, hosts: Iterable[str], sizes: Mapping[str, int]) -> None:
        """`hosts` are the names and wildcards that the cache serves, and `sizes` has those that it slices."""
        self._hosts = Topology({name: Domain(name) for name in hosts})
        self._sizes = sizes
        self.smallest = min(sizes.values(), default=None)

    def serves(self, host: str) -> bool:
        return self._hosts.steered_domain(host) is not None

    def ranges(self, entry: Entry) -> Iterator[str]:
        """Each slice's byte range, as in nginx's `$slice_range`, where even the last has the full length.

        An object that is not sliced gives one empty string.
        """
        if not (size := self._size(entry)):
            return iter([""])
        return (f"bytes={start}-{start + size - 1}" for start in range(0, max(1, entry.size), size))

    def footprint(self, entry: Entry) -> int:
        """The bytes on disk, where each slice is a file with headers of its own."""
        if not (size := self._size(entry)):
            return footprint(entry.url, entry.size)
        whole, rest = divmod(entry.size, size)
        return whole * footprint(entry.url, size) + (footprint(entry.url, rest) if rest or not whole else 0)

    def _size(self, entry: Entry) -> int | None:
        return self._sizes.get(self._hosts.steered_domain(entry.host) or "") if self._sizes else None


NO_SLICES = Slices((), {})
